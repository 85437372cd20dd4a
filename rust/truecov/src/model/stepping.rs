//! Other steps for the same problem, whose cost follows the tracking schedule.
//!
//! - Each step holds only the sensors that report, *packed* into its first rows.
//! - Steps with no measurement and no result are *merged* into the transition before them.
//! - A step with very many independent measurements is *split* into parts, between which no time
//!   passes. Its innovations are about the prediction before all parts, so each part has a *probe*
//!   there: a step whose measurements are predicted, but not used.

use std::ops::Range;

use super::Model;
use super::series::Groups;
use crate::Result;
use crate::linalg::{Stack, require_room, try_reserve};

/// Packing pays once it leaves out half of the sensors, and this many.
const FEWEST_LEFT_OUT: usize = 8;
/// Merging pays once the steps become this many times fewer, in a run of at least this length.
const LEAST_MERGING: usize = 3;
const SHORTEST_MERGED: usize = 32;
/// A part has as many rows as there are states, or this many. Splitting pays from this many parts.
const FEWEST_ROWS: usize = 16;
const FEWEST_PARTS: usize = 4;
/// Steps with this sum of the cubes of their rows take some seconds if they are not split.
const AFFORDABLE_WHOLE: f64 = 2e9;
/// The lists for more measurements than this take so much memory that they must gain far more.
const MOST_LISTED: usize = 1 << 24;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Whole,
    Probe,
    Part,
}

#[derive(Clone)]
pub(crate) struct Substep {
    /// The model's step that it belongs to.
    pub step: usize,
    pub role: Role,
    sensors: Range<usize>,
}

#[derive(Clone, Copy)]
pub(crate) struct Merging {
    /// The spacing of the steps with a result.
    pub every: usize,
    /// The first step that may be merged away.
    pub first: usize,
    /// The most transitions that may become one.
    pub longest: usize,
    /// One more step that must stay.
    pub target: Option<usize>,
}

/// What a caller can take, beside packing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Leeway<'a> {
    pub merging: Option<Merging>,
    /// If steps may be split: the other models whose sensors must be independent too.
    pub splitting: Option<&'a [&'a Model]>,
    /// The fewest rows in the tallest step from which splitting pays for the caller.
    pub fewest_split: usize,
    /// The steps and sensors that must come in later parts than the others, in ascending order.
    pub late: &'a [(usize, usize)],
}

pub(crate) struct Stepping {
    pub substeps: Vec<Substep>,
    sensors: Vec<usize>,
    /// The most sensors of a substep.
    pub width: usize,
    pub merges: bool,
    pub splits: bool,
}

impl Stepping {
    /// `None` if the model's own steps are about as good.
    pub fn new(model: &Model, leeway: Leeway) -> Result<Option<Self>> {
        let ((n, m, _), steps) = (model.sizes(), model.steps);
        let Merging { every, first, longest, target } =
            leeway.merging.unwrap_or(Merging { every: 1, first: 0, longest: 1, target: None });
        let is_needed = |step: usize, count: usize| {
            count > 0
                || step < first
                || (step % every).is_multiple_of(longest)
                || model.is_last(step)
                || target == Some(step)
        };
        let (mut most, mut all, mut needed) = (m, steps.saturating_mul(m), steps);
        if model.has_schedule() || m == 0 && steps <= MOST_LISTED {
            (most, all, needed) = (0..steps).fold((0, 0, 0), |(most, all, needed), step| {
                let count = model.count_reporting(step);
                (most.max(count), all + count, needed + usize::from(is_needed(step, count)))
            });
        }
        // A product of transitions would blur what a restart leaves undetermined.
        let merges = steps >= SHORTEST_MERGED
            && needed <= steps / LEAST_MERGING
            && model.restarts.is_empty();
        let fewest_parts = if all <= MOST_LISTED { FEWEST_PARTS } else { FEWEST_PARTS.pow(3) };
        let is_tall = |width: usize| most >= leeway.fewest_split.max(fewest_parts * width);
        let splitter = (leeway.splitting.filter(|_| is_tall(n.max(FEWEST_ROWS))))
            .map(|others| Splitter::new(model, others))
            .filter(|splitter| is_tall(splitter.width));
        if !merges && splitter.is_none() && (2 * most > m || m - most < FEWEST_LEFT_OUT) {
            return Ok(None);
        }

        require_room(3.0 * all as f64 + 8.0 * needed as f64)?;
        let mut stepping = Self {
            substeps: try_reserve(&[if merges { needed } else { steps }])?,
            sensors: try_reserve(&[all])?,
            width: splitter.as_ref().map_or(most.max(1), |splitter| splitter.width),
            merges,
            splits: splitter.is_some(),
        };
        for step in 0..steps {
            let first = stepping.sensors.len();
            model.list_reporting(step, &mut stepping.sensors);
            let sensors = first..stepping.sensors.len();
            if let Some(splitter) = splitter.as_ref().filter(|_| sensors.len() > stepping.width) {
                let is_late = |sensor| leeway.late.binary_search(&(step, sensor)).is_ok();
                let Some(parts) = splitter.parts(&mut stepping.sensors[first..], is_late) else {
                    return Self::new(model, Leeway { splitting: None, ..leeway });
                };
                for role in [Role::Probe, Role::Part] {
                    let own = parts.iter().map(|part| first + part.start..first + part.end);
                    stepping.substeps.extend(own.map(|sensors| Substep { step, role, sensors }));
                }
            } else if !merges || is_needed(step, sensors.len()) {
                stepping.substeps.push(Substep { step, role: Role::Whole, sensors });
            }
        }
        Ok(Some(stepping))
    }

    pub fn len(&self) -> usize {
        self.substeps.len()
    }

    /// The sensor of each row of a substep.
    #[inline]
    pub fn sensors(&self, index: usize) -> &[usize] {
        &self.sensors[self.substeps[index].sensors.clone()]
    }

    /// The model's transitions that lead from this substep to the next.
    #[inline]
    pub fn transitions(&self, index: usize) -> Range<usize> {
        let step = self.substeps[index].step;
        step..self.substeps.get(index + 1).map_or(step, |next| next.step)
    }

    /// The most transitions that have become one.
    pub fn longest(&self) -> usize {
        (0..self.len()).map(|index| self.transitions(index).len()).max().unwrap_or(0)
    }

    /// The sensors of each step, in the order of its parts.
    fn sensors_by_step(&self) -> impl Iterator<Item = &[usize]> {
        let steps = self.substeps.chunk_by(|a, b| a.step == b.step);
        steps.map(|own| &self.sensors[own[0].sensors.start..own[own.len() - 1].sensors.end])
    }

    /// Whether steps are split that could as well be taken whole.
    pub fn splits_needlessly(&self) -> bool {
        let cubes = self.sensors_by_step().map(|own| (own.len() as f64).powi(3));
        self.splits && cubes.sum::<f64>() <= AFFORDABLE_WHOLE
    }

    /// Of exact sensors that repeat each other the first one counts, so they must keep their order.
    /// And a repeat is told from rounding best within one step.
    pub fn blurs_exact_sensors(&self) -> bool {
        self.reorders() || self.splits_needlessly()
    }

    /// Whether some step takes its sensors in another order than the user's.
    pub fn reorders(&self) -> bool {
        self.splits && self.sensors_by_step().any(|own| !own.is_sorted())
    }

    pub fn opens_step(&self, index: usize) -> bool {
        index == 0 || self.substeps[index - 1].step != self.substeps[index].step
    }

    pub fn closes_step(&self, index: usize) -> bool {
        self.substeps.get(index + 1).is_none_or(|next| next.step != self.substeps[index].step)
    }

    /// Puts figures of the innovations into the rows of their `sensors`, with NaN in the others.
    /// `places` gives the position in `packed`, the substep and the position in the result.
    pub fn unpack(
        &self,
        packed: &Stack,
        places: impl Iterator<Item = (usize, usize, usize)>,
        (len, sensors): (usize, usize),
        is_covariance: bool,
    ) -> Result<Stack> {
        let columns = packed.shape().2;
        let mut whole =
            Stack::filled(len, sensors, if is_covariance { sensors } else { columns }, f64::NAN)?;
        for (from, index, to) in places.filter(|place| self.substeps[place.1].role != Role::Part) {
            let (own, source, mut target) =
                (self.sensors(index), packed.at(from), whole.at_mut(to));
            for j in 0..if is_covariance { own.len() } else { columns } {
                let column = if is_covariance { own[j] } else { j };
                own.iter().enumerate().for_each(|(i, &row)| target[(row, column)] = source[(i, j)]);
            }
        }
        Ok(whole)
    }
}

/// Divides sensors into parts whose noises are independent.
struct Splitter {
    /// The same for sensors that are correlated. Those that are correlated with the process noise
    /// have the largest, since they must share the last part with it.
    keys: Vec<usize>,
    width: usize,
}

impl Splitter {
    fn new(model: &Model, others: &[&Model]) -> Self {
        let (n, m, _) = model.sizes();
        let mut groups = Groups::new(m + 1);
        for own in others.iter().chain([&model]) {
            own.r.join_correlated(own.steps, &mut groups);
            own.s.each_nonzero(own.steps - 1, |_, sensor| groups.join(sensor, m));
        }
        let mut keys = groups.into_leaders();
        let (last, mut counts) = (keys.pop(), vec![0; m + 1]);
        for key in &mut keys {
            *key = if Some(*key) == last { m } else { *key };
            counts[*key] += 1;
        }
        Self { keys, width: counts.into_iter().fold(n.max(FEWEST_ROWS), usize::max) }
    }

    /// Sorts the sensors, and cuts them into parts. `None` if the late ones cannot come late.
    fn parts(
        &self,
        sensors: &mut [usize],
        is_late: impl Fn(usize) -> bool,
    ) -> Option<Vec<Range<usize>>> {
        sensors.sort_by_key(|&sensor| self.keys[sensor]);
        let is_group = |a: &usize, b: &usize| self.keys[*a] == self.keys[*b];
        if !sensors
            .windows(2)
            .all(|two| !is_group(&two[0], &two[1]) || is_late(two[0]) == is_late(two[1]))
        {
            return None;
        }
        let last = *sensors.last()?;
        sensors.sort_by_key(|&sensor| is_late(sensor));
        if self.keys[last] == self.keys.len() && sensors.last() != Some(&last) {
            return None;
        }
        let (mut parts, mut end) = (Vec::<Range<usize>>::new(), 0);
        for group in sensors.chunk_by(is_group) {
            end += group.len();
            match parts.last_mut() {
                Some(part)
                    if end - part.start <= self.width
                        && is_late(sensors[part.start]) == is_late(group[0]) =>
                {
                    part.end = end;
                }
                _ => parts.push(end - group.len()..end),
            }
        }
        Some(parts)
    }
}
