//! The response of the error to initial values: a budget's sensitivities, and its parts without noise.

use std::collections::HashMap;

use super::automatic::Automatic;
use super::channels::groups;
use super::disturbance::{Disturbance, Sizes};
use super::driver::{Follower, Setting};
use super::findings::{Finding, Findings};
use super::sensitivity::{Causes, Rows, Sensitivities};
use crate::linalg::{Matrix, Stack, copy_transposed, subtract_scaled};
use crate::model::{Difference, covariance_root};
use crate::plan::{Footprint, Plan, Schedule, Segment, Visit};
use crate::stages::{Projection, Quantities};
use crate::threads::Threads;
use crate::{Monitor, Pair, Part, Result, Stage};

/// What the columns of one group are for.
#[derive(Default)]
struct Uses {
    /// A column, and its place among the sensitivities.
    sensitive: Vec<(usize, usize)>,
    /// A part, and one of its independent normals as a sum of columns.
    normals: Vec<(usize, Vec<(usize, f64)>)>,
}

/// The groups of initial values that are needed.
pub(super) struct Wanted {
    groups: Vec<(Causes, Uses)>,
    sensitive: usize,
    parts: usize,
}

impl Wanted {
    pub fn new(
        pair: &Pair,
        (difference, sizes): (&Difference, Sizes),
        sensitive: &[usize],
        parts: &[&Part],
    ) -> Self {
        let (truth, states) =
            (pair.truth(), Vec::from_iter(parts.iter().map(|part| part.distinct_states())));
        let with_copies = |state: usize| std::iter::once(state).chain(truth.copies_of(state));
        let mut is_wanted = vec![false; truth.sizes().0];
        for &state in sensitive.iter().chain(states.iter().flatten()) {
            // A state's column moves its copies too, and they have none of their own.
            is_wanted[truth.original_of(state)] |= with_copies(state)
                .any(|own| pair.reaches[own] || !pair.map.columns[own].is_empty());
        }
        // Each group's states, in the order of its columns.
        let (mut causes, mut members) = (Vec::new(), Vec::new());
        if let Some(channels) = &difference.model.channels {
            let wanted =
                Vec::from_iter((0..channels.len()).filter(|&j| is_wanted[channels.states[j]]));
            let wanted = channels.select(&wanted).at_unit_value();
            channels.states.iter().for_each(|&state| is_wanted[state] = false);
            for range in groups(&wanted, sizes) {
                let own = wanted.select(&Vec::from_iter(range));
                members.push(own.states.clone());
                causes.push(Causes::Channels(own.into()));
            }
        }
        let others = Vec::from_iter((0..is_wanted.len()).filter(|&state| is_wanted[state]));
        let carried = &difference.carried;
        let mut initial = Matrix::zeros(carried.len() + pair.map.rows.len(), others.len());
        for (j, &state) in others.iter().enumerate() {
            for own in with_copies(state) {
                carried.binary_search(&own).into_iter().for_each(|i| initial[(i, j)] = 1.0);
                pair.map.columns[own]
                    .iter()
                    .for_each(|&(i, m)| initial[(carried.len() + i, j)] += m);
            }
        }
        causes.push(Causes::Initial(difference.changed(initial)));
        members.push(others);

        let places = members.iter().enumerate();
        let places: HashMap<usize, (usize, usize)> = places
            .flat_map(|(group, own)| {
                own.iter().enumerate().map(move |(j, &state)| (state, (group, j)))
            })
            .collect();
        let mut uses = Vec::from_iter(members.iter().map(|_| Uses::default()));
        for (target, state) in sensitive.iter().enumerate() {
            places
                .get(state)
                .into_iter()
                .for_each(|&(group, j)| uses[group].sensitive.push((j, target)));
        }
        let (last, priors) = (uses.len() - 1, truth.prior_variances());
        for (part, states) in states.iter().enumerate() {
            let found = states.iter().filter_map(|&state| Some((state, *places.get(&state)?)));
            let (others, channels): (Vec<_>, Vec<_>) =
                found.partition(|(_, place)| place.0 == last);
            for (state, (group, j)) in channels {
                uses[group].normals.push((part, vec![(j, priors[state].sqrt())]));
            }
            let (states, places): (Vec<usize>, Vec<_>) = others.into_iter().unzip();
            for column in covariance_root(&truth.p0.select(&states, &states)).column_iter() {
                let terms = places.iter().zip(&column).map(|(place, &factor)| (place.1, factor));
                uses[last].normals.push((part, terms.filter(|term| term.1 != 0.0).collect()));
            }
        }
        Self {
            groups: causes.into_iter().zip(uses).collect(),
            sensitive: sensitive.len(),
            parts: parts.len(),
        }
    }

    fn widths(&self) -> impl Iterator<Item = usize> {
        self.groups.iter().map(|(causes, _)| causes.len())
    }

    pub fn expect(&self, setting: &mut Setting, sizes: Sizes) {
        let (sizes, smooth) = (setting.with_start(sizes), setting.options.smooth);
        let each =
            self.widths().map(|count| Sensitivities::footprint(sizes, count, smooth, setting.kept));
        let footprint = each.fold(Footprint::default(), |sum, own| sum + own);
        let result = setting.result_doubles(|size| size * (self.sensitive + self.parts));
        setting.add(footprint, result, sizes.outputs(), self.widths().sum());
    }
}

pub(super) struct Responses<'a> {
    groups: Vec<(Sensitivities, Uses)>,
    findings: Findings,
    factor: Matrix,
    projections: Vec<(Quantities<'a>, Projection)>,
    sum: Vec<f64>,
    /// For each stage.
    pub sensitivities: Vec<Stack>,
    /// For each part and stage.
    pub squares: Vec<Vec<Stack>>,
}

impl<'a> Responses<'a> {
    pub fn new(
        wanted: Wanted,
        setting: &Setting<'a>,
        truth: &Automatic,
        plan: &Plan,
        schedule: &Schedule,
    ) -> Result<Self> {
        let (sizes, widest) =
            (setting.with_start(truth.sizes()), wanted.widths().max().unwrap_or(0));
        let group = |(causes, uses)| Ok((Sensitivities::new(truth, causes, plan, schedule)?, uses));
        Ok(Self {
            groups: wanted.groups.into_iter().map(group).collect::<Result<_>>()?,
            findings: Findings::new(sizes, widest),
            factor: Matrix::zeros(sizes.xi() + sizes.sensors, widest),
            projections: setting.projections(widest),
            sum: Vec::new(),
            sensitivities: setting.stacks(wanted.sensitive)?,
            squares: (0..wanted.parts).map(|_| setting.stacks(1)).collect::<Result<_>>()?,
        })
    }
}

impl Follower for Responses<'_> {
    fn begin(&mut self, visit: &Visit) {
        self.groups.iter_mut().for_each(|(pass, _)| pass.begin(visit));
    }

    fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        run: (&Monitor, &Threads),
    ) -> Result<()> {
        let Self { groups, findings, factor, projections, sum, sensitivities, squares } = self;
        for (pass, uses) in groups {
            run.0.check()?;
            let mut note = |found: Finding| {
                let (stage, step) = (found.stage as usize, found.step);
                let (quantities, projection) = &mut projections[stage];
                let Some(slot) = quantities.kept().slot(step) else { return Ok(()) };
                let response = projection.apply(
                    quantities,
                    step,
                    found.factor.columns_range(..),
                    found.start,
                )?;
                // The error is the deviation negated.
                let sign = if found.stage == Stage::Innovations { 1.0 } else { -1.0 };
                let (size, asked) = (response.nrows(), sensitivities[stage].entries_mut(slot));
                for &(j, target) in &uses.sensitive {
                    subtract_scaled(
                        &mut asked[target * size..][..size],
                        response.column(j).as_slice(),
                        -sign,
                    );
                }
                for (part, terms) in &uses.normals {
                    sum.clear();
                    sum.resize(size, 0.0);
                    terms.iter().for_each(|&(j, factor)| {
                        subtract_scaled(sum, response.column(j).as_slice(), factor)
                    });
                    let own = squares[*part][stage].entries_mut(slot);
                    own.iter_mut().zip(&*sum).for_each(|(square, x)| *square += x * x);
                }
                Ok(())
            };
            pass.follow(visit, segment, |_, rows| match rows {
                Rows::Filter { plan, xi, nu } => {
                    let ((count, size), m) = (xi.shape(), nu.ncols());
                    copy_transposed(factor.view_mut((0, 0), (size, count)), xi);
                    copy_transposed(factor.view_mut((size, 0), (m, count)), nu);
                    findings.of_filter(
                        plan,
                        (factor.view((0, 0), (size + m, count)), count),
                        &mut note,
                    )
                }
                Rows::Smoother { plan, in_xi } => {
                    let shape = (in_xi.ncols(), in_xi.nrows());
                    copy_transposed(factor.view_mut((0, 0), shape), in_xi);
                    findings.of_smoother(plan, factor.view((0, 0), shape), &mut note)
                }
            })?;
        }
        Ok(())
    }
}
