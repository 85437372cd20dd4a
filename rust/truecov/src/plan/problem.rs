//! What a plan is made from.

use std::sync::atomic::{AtomicU64, Ordering};

use super::noise::has_exact_sensor;
use super::process_noise::NoiseSplitter;
use super::start::{Factors, MARGIN, Start};
use super::{Cancellation, Kept, Plan, Purpose, Rule, Schedule, Segment, state_scales};
use crate::threads::Threads;
use crate::{Error, Model, Monitor, Result, Series};

/// The doubles that a plan with one follower may take to be held whole.
const WORKING_MEMORY: f64 = 25e6;

pub(crate) struct Problem {
    pub model: Model,
    pub rule: Rule,
    /// The matrix of the outputs, if they are reported in place of the states.
    pub outputs: Option<Series>,
    pub monitor: Monitor,
    pub scales: Vec<f64>,
    /// The most columns that the start can have. Only the Kalman gain has one, since any other
    /// gain acts on its own decision of what is undetermined.
    pub start_columns: usize,
    /// How many times its rounding a value in the start must be, to count.
    pub margin: f64,
    /// Whether some combination of the sensors ever has no noise.
    pub has_exact_sensor: bool,
    /// The bits of the most that any plan has met.
    cancellation: AtomicU64,
}

impl Problem {
    pub fn new(
        model: &Model,
        rule: &Rule,
        outputs: Option<&Series>,
        monitor: &Monitor,
    ) -> Result<Self> {
        model.require_dense_room()?;
        let (scales, is_kalman) = (state_scales(model)?, matches!(rule, Rule::Kalman));
        Ok(Self {
            start_columns: if is_kalman { Start::capacity(model, &scales) } else { 0 },
            model: model.clone(),
            rule: rule.clone(),
            outputs: outputs.cloned(),
            monitor: monitor.clone(),
            scales,
            margin: MARGIN,
            has_exact_sensor: has_exact_sensor(model)?,
            cancellation: AtomicU64::new(0),
        })
    }

    pub(super) fn empty_start(&self) -> Start {
        Start::new(
            &self.model,
            &self.scales,
            self.start_columns,
            self.margin,
            self.has_exact_sensor,
        )
    }

    /// The number of outputs, or else of states.
    pub fn reported(&self) -> usize {
        self.outputs.as_ref().map_or(self.scales.len(), |outputs| outputs.shape().0)
    }

    /// Of a root of the innovations' formal covariance. A probe leaves its own wide.
    pub fn innovation_columns(&self) -> usize {
        let (n, m, _) = self.model.sizes();
        if self.model.is_split() { n + m } else { m }
    }

    /// Hands over the entries of a step's matrix of outputs, if there is one.
    pub(super) fn with_outputs<T>(
        &self,
        step: usize,
        work: impl FnOnce(Option<Factors>) -> T,
    ) -> Result<T> {
        let Some(outputs) = &self.outputs else { return Ok(work(None)) };
        let (entries, n) = (outputs.at(step)?, self.scales.len());
        Ok(work(Some(&|i, j| entries[i * n + j])))
    }

    pub fn cancellation(&self) -> Cancellation {
        Cancellation(f64::from_bits(self.cancellation.load(Ordering::Relaxed)))
    }

    pub(super) fn note(&self, cancellation: Cancellation) {
        // Magnitudes sort as their bits do.
        self.cancellation.fetch_max(cancellation.0.to_bits(), Ordering::Relaxed);
    }

    /// Takes the natural scales of the same problem on other steps, and so the same start.
    pub fn adopt_scales(&mut self, other: &Self) {
        (self.scales, self.start_columns) = (other.scales.clone(), other.start_columns);
    }

    /// The same for a model with further states, which have these scales and a moderate prior.
    pub fn extend_scales(&mut self, other: &Self, further: impl Iterator<Item = f64>) {
        self.scales = other.scales.iter().copied().chain(further).collect();
        if other.start_columns > 0 && !self.model.restarts.is_empty() {
            self.start_columns = Start::capacity(&self.model, &self.scales);
        } else {
            self.start_columns = other.start_columns;
        }
    }

    /// Whether some state has no prior, or a vast one.
    pub fn has_open_prior(&self) -> bool {
        self.start_columns > 0 || self.model.lacks_prior()
    }

    /// The first step by which the data have made up for that, if there is one.
    pub fn first_ordinary_step(&self) -> Result<Option<usize>> {
        let mut first = None;
        let look = |segment: &Segment| {
            let Segment::Filter(segment) = segment else { return Ok(()) };
            let mut ordinary = segment.steps().filter(|plan| {
                plan.start.is_none()
                    && plan.matrices.present_variances().iter().all(|d| d.is_finite())
            });
            first = ordinary.next().map(|plan| plan.step);
            first.map_or(Ok(()), |_| Err(Error::Cancelled))
        };
        let work = (Purpose::Estimates, false, &Kept::Every(usize::MAX));
        let outcome = Threads::run(1, |threads| self.follow(work, threads, look));
        if first.is_some() { Ok(first) } else { outcome.map(|()| None) }
    }

    /// Makes the plan, and hands it to `follow`.
    pub fn follow(
        &self,
        (purpose, smooth, kept): (Purpose, bool, &Kept),
        threads: &Threads,
        mut follow: impl FnMut(&Segment) -> Result<()> + Send,
    ) -> Result<()> {
        let ((n, m, p), mut footprint) = (self.model.sizes(), Plan::footprint(self, smooth));
        if let Purpose::ProcessNoise { is_full } = purpose {
            footprint.per_step_of_span += NoiseSplitter::doubles(&self.model, is_full);
        }
        let schedule =
            Schedule::new(self.model.steps(), n + m + p, smooth, kept, footprint, WORKING_MEMORY)?;
        let mut plan = Plan::new(self, &schedule, purpose)?;
        let follow: &mut (dyn FnMut(&Segment) -> Result<()> + Send) = &mut follow;
        schedule.visits().try_for_each(|visit| plan.visit(&visit, threads, &mut *follow))
    }
}
