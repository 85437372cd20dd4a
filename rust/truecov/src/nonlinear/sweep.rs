//! One tile's way through all steps and back, on simulated measurements or on data.

use super::doubts::Doubts;
use super::factors::Factors;
use super::filter::{Belief, Filter, Measurements};
use super::lanes::{LANES, Lanes};
use super::reporter::{Reported, Reporter};
use super::script::{Cursor, Script, Step};
use super::smoother::{Record, Smoother};
use crate::linalg::require_room;
use crate::{Result, Stage};

/// The most doubles that a tile spends on the smoother's records, if it can replay them instead.
const RECORDS: f64 = 16e6;

/// Where the measurements come from.
pub(super) trait World {
    /// All that it carries from step to step.
    type Saved;

    fn save(&self) -> Self::Saved;
    fn restore(&mut self, saved: Self::Saved);
    /// Writes the `values` and which are `made`.
    fn measure(&mut self, step: &Step, measurements: &mut Measurements) -> Result<()>;
    /// Takes the true values, if there are any, from the estimates of the quantities.
    fn subtract(&mut self, step: &Step, quantities: &mut [Lanes]);
    /// 1 in the lanes whose filter is known to have diverged, and else 0.
    fn diverged(&mut self, step: &Step, belief: &Belief) -> Lanes;
    /// Goes on before the filter does, and spoils that in the lanes in which it has failed.
    fn advance(&mut self, step: &Step, filter: &mut Filter) -> Result<()>;
}

/// What is done with the steps that are kept. A trial that has failed is NaN.
pub(super) trait Observer {
    /// The errors or the estimates, and the covariance that each estimator claims.
    fn stage(&mut self, stage: Stage, slot: usize, reported: &Reported, claimed: &Factors);
    /// Before the update, with the estimate that predicted them.
    fn innovations(&mut self, slot: usize, step: &Step, filter: &Filter);
    /// After the update.
    fn weights(&mut self, slot: usize, weights: &[[Lanes; 2]]);
}

pub(super) struct Sweep<'a> {
    script: &'a Script<'a>,
    cursor: Cursor<'a>,
    prior: Belief,
    filter: Filter<'a>,
    reporter: Reporter,
    smoother: Smoother,
    /// For one span of steps. The earlier spans are replayed from checkpoints.
    records: Vec<Record>,
}

impl<'a> Sweep<'a> {
    /// Refuses what the filters cannot take, and a run for which so many threads lack memory.
    pub fn check(script: &Script, threads: usize) -> Result<()> {
        let size = (script.shared + script.assumed.model.sizes().0) as f64;
        let (span, record) = Self::span(script);
        let checkpoints = if script.options.smooth { script.steps() / span } else { 0 };
        let rows = size * ((checkpoints + 12) as f64 * size + script.sensors as f64);
        require_room(threads as f64 * (rows * LANES as f64 + span as f64 * record))
    }

    /// How many records are held at once, and the doubles in each.
    fn span(script: &Script) -> (usize, f64) {
        let (n, steps) = (script.assumed.model.sizes().0, script.steps());
        let record = (Record::rows(n, script.normals, script.quantities().len()) * LANES) as f64;
        let span = (script.options.allowed_doubles(RECORDS) / record) as usize;
        if script.options.smooth {
            (span.max(steps.isqrt() / 2).clamp(1, steps), record)
        } else {
            (steps, 0.0)
        }
    }

    pub fn new(script: &'a Script<'a>, gate: f64) -> Self {
        let (filter, n) = (Filter::new(script, gate), script.assumed.model.sizes().0);
        let records = if script.options.smooth { Self::span(script).0 } else { 0 };
        Self {
            script,
            cursor: script.cursor(),
            prior: filter.belief.clone(),
            filter,
            reporter: Reporter::new(script),
            smoother: Smoother::new(n),
            records: vec![Record::new(n); records],
        }
    }

    /// The same as [`run`](Self::run), which also looks for reasons to doubt each filter.
    pub fn run_watched(
        &mut self,
        trials: usize,
        world: &mut impl World,
        observer: &mut dyn Observer,
    ) -> Result<Box<Doubts>> {
        self.filter.doubts = Some(Box::default());
        let result = self.run(trials, world, observer);
        let doubts = self.filter.doubts.take().expect("they were just put there");
        result.map(|_| doubts)
    }

    /// Runs trials in the first lanes, and returns which are `spoilt` at the end, and which
    /// have diverged.
    pub fn run(
        &mut self,
        trials: usize,
        world: &mut impl World,
        observer: &mut dyn Observer,
    ) -> Result<[Lanes; 2]> {
        let (steps, span) = (self.script.steps(), Self::span(self.script).0);
        let belief = &mut self.filter.belief;
        belief.clone_from(&self.prior);
        belief.spoilt.0[trials..].fill(f64::NAN);
        belief.mean.iter_mut().for_each(|mean| mean.add(&belief.spoilt));
        let mut checkpoints = Vec::new();
        for first in (0..steps).step_by(span) {
            let is_last = first + span >= steps;
            if !is_last {
                checkpoints.push((self.filter.belief.clone(), world.save()));
            }
            for index in first..steps.min(first + span) {
                self.forward(index, is_last, world, Some(observer))?;
            }
        }
        let spoilt = self.filter.belief.spoilt;
        let diverged = world.diverged(self.cursor.at(steps - 1)?, &self.filter.belief);
        for index in (0..steps).rev().filter(|_| self.script.options.smooth) {
            if index % span == span - 1 && index < checkpoints.len() * span {
                let (belief, saved) = checkpoints.pop().expect("there is one for this span");
                self.filter.belief = belief;
                world.restore(saved);
                (index + 1 - span..=index).try_for_each(|i| self.forward(i, true, world, None))?;
            }
            self.backward(index, &spoilt, observer)?;
        }
        Ok([spoilt, diverged])
    }

    fn forward(
        &mut self,
        index: usize,
        is_recorded: bool,
        world: &mut impl World,
        mut observer: Option<&mut dyn Observer>,
    ) -> Result<()> {
        let Self { script, filter, reporter, records, .. } = self;
        script.options.monitor.check()?;
        let (step, slot, span) = (self.cursor.at(index)?, script.slot(index), records.len());
        let mut record = (is_recorded && span > 0).then(|| &mut records[index % span]);
        world.measure(step, &mut filter.measurements)?;
        filter.compare(step, slot.is_some() && observer.is_some())?;
        if slot.is_some() {
            world.subtract(step, reporter.take(step, &filter.belief, true));
        }
        if let (Some(slot), Some(observer)) = (slot, &mut observer) {
            let (reported, claimed) = reporter.claim(step, &filter.belief.factors);
            observer.stage(Stage::Predicted, slot, reported, claimed);
            observer.innovations(slot, step, filter);
        }
        filter.update(step, record.as_deref_mut());
        if let Some(slot) = slot {
            world.subtract(step, reporter.take(step, &filter.belief, false));
            if let Some(observer) = &mut observer {
                let (reported, claimed) = reporter.claim(step, &filter.belief.factors);
                observer.stage(Stage::Filtered, slot, reported, claimed);
                observer.weights(slot, &filter.measurements.weights[..step.sensors.len()]);
            }
        }
        let is_last = index + 1 == script.steps();
        if let Some(record) = record.as_mut().filter(|_| slot.is_some() || is_last) {
            record.take_update(&filter.belief.factors);
            record.reported.copy_from(&reporter.reported);
        }
        if !is_last {
            world.advance(step, filter)?;
            filter.predict(step, record)?;
        }
        observer.iter().for_each(|_| script.options.monitor.advance(1));
        Ok(())
    }

    fn backward(
        &mut self,
        index: usize,
        spoilt: &Lanes,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let Self { script, smoother, reporter, .. } = self;
        script.options.monitor.check()?;
        let record = &self.records[index % self.records.len()];
        if index + 1 == script.steps() {
            smoother.begin(record, spoilt)
        } else {
            smoother.enter(record)
        }
        if let Some(slot) = script.slot(index) {
            let step = self.cursor.at(index)?;
            smoother.map_to_states(record);
            reporter.reported.copy_from(&record.reported);
            reporter.add(step, &smoother.mapped_mean, spoilt);
            let (reported, claimed) = reporter.claim(step, &smoother.mapped);
            observer.stage(Stage::Smoothed, slot, reported, claimed);
        }
        smoother.leave(record);
        script.options.monitor.advance(1);
        Ok(())
    }
}
