//! Takes any number of followers through one plan, side by side.

use super::Analysis;
use super::disturbance::{Disturbance, Sizes};
use super::pass::{self, Pass};
use super::stage::Recorder;
use super::twin;
use crate::plan::{Footprint, Kept, Plan, Purpose, Schedule, Segment, Visit};
use crate::stages::{Guard, Quantities};
use crate::threads::Threads;
use crate::{Model, Monitor, Options, Result, Stage};

/// The doubles that a run may take to be held whole, beside eight times its result.
const WORKING_MEMORY: f64 = 25e6;
/// With fewer operations than about this, starting threads costs more than it saves.
const WORTH_THREADS: f64 = 5e5;

pub(super) trait Follower: Send {
    fn begin(&mut self, visit: &Visit);

    fn follow(&mut self, visit: &Visit, segment: &Segment, monitor: &Monitor) -> Result<()>;
}

/// What all followers of a run share.
pub(super) struct Setting<'a> {
    pub model: &'a Model,
    guard: &'a Guard,
    pub options: &'a Options,
    pub kept: Kept,
    pub stage_quantities: Vec<Quantities<'a>>,
    footprint: Footprint,
    result: f64,
    operations: f64,
    followers: usize,
    largest: usize,
}

impl<'a> Setting<'a> {
    pub fn new(guard: &'a Guard, options: &'a Options) -> Self {
        Self {
            model: &guard.problem.model,
            guard,
            options,
            kept: Kept { every: options.every.get() },
            stage_quantities: Quantities::all(guard, options.smooth),
            footprint: Plan::footprint(&guard.problem, options.smooth),
            result: 0.0,
            operations: 0.0,
            followers: 0,
            largest: 1,
        }
    }

    /// With the most that the start can add.
    pub fn with_start(&self, sizes: Sizes) -> Sizes {
        sizes.with_start(self.guard.problem.start_columns)
    }

    /// The most columns of a factor that a pass over a truth of these sizes reports.
    pub fn factor_columns(&self, sizes: Sizes) -> usize {
        self.with_start(sizes).widest() + self.with_start(sizes).xi()
    }

    /// Gives the analyses of these truths their warnings.
    pub fn conclude<Truth: Disturbance>(
        &self,
        analyses: &mut [Analysis],
        truths: impl FnOnce() -> Result<Vec<Truth>>,
    ) -> Result<()> {
        let (quantities, kept) = (&self.stage_quantities, self.kept);
        let magnifications = analyses.iter().map(|Analysis { filtered, .. }| {
            let errors = |slot, i| (filtered.formal_sigma(slot, i), filtered.rms(slot, i));
            quantities[Stage::Filtered as usize].magnification(kept, errors)
        });
        let warnings = self.guard.conclude(magnifications.fold(1.0, f64::max), |guard| {
            let others = Setting::new(guard, self.options).analyze(truths()?)?;
            let mut pairs = analyses.iter().zip(&others);
            Ok(pairs.find_map(|(ours, theirs)| {
                twin::first_difference([ours, theirs], quantities, kept)
            }))
        })?;
        analyses.iter_mut().for_each(|analysis| analysis.warnings.clone_from(&warnings));
        Ok(())
    }

    fn analyze<Truth: Disturbance>(&mut self, truths: Vec<Truth>) -> Result<Vec<Analysis>> {
        truths.iter().for_each(|truth| Whole::expect(self, truth));
        let team = self.run(
            |plan, schedule, threads| {
                let whole = |truth| Whole::new(self, truth, plan, schedule, threads);
                truths.into_iter().map(whole).collect::<Result<Vec<_>>>()
            },
            |team| team.iter_mut().map(|whole| whole as &mut dyn Follower).collect(),
        )?;
        Ok(team.into_iter().map(Whole::into_analysis).collect())
    }

    pub fn kept_steps(&self) -> usize {
        self.kept.below(self.model.steps())
    }

    /// Makes room for a pass over a truth of these sizes, which keeps so many doubles of each step.
    pub fn expect(&mut self, sizes: Sizes, kept_doubles: impl Fn(&Quantities) -> usize) {
        let (sizes, columns) = (self.with_start(sizes), self.factor_columns(sizes));
        let sum = |doubles: &dyn Fn(&Quantities) -> usize| -> f64 {
            self.stage_quantities.iter().map(|quantities| doubles(quantities) as f64).sum()
        };
        let result = self.kept_steps() as f64 * sum(&kept_doubles);
        let scratch = sum(&|quantities| 12 * quantities.len() * (quantities.len() + columns));
        self.add(pass::footprint(sizes, self.options.smooth, self.kept), result, sizes.outputs());
        self.footprint.fixed += scratch;
    }

    pub fn add(&mut self, footprint: Footprint, result: f64, size: usize) {
        self.footprint = self.footprint + footprint;
        self.footprint.fixed += result;
        self.result += result;
        self.operations += self.model.steps() as f64 * (size as f64 + 8.0).powi(3);
        (self.followers, self.largest) = (self.followers + 1, self.largest.max(size));
    }

    /// Makes the followers, runs them, and hands them back.
    pub fn run<Team: Send>(
        &self,
        make: impl FnOnce(&Plan, Schedule, &Threads) -> Result<Team> + Send,
        members: impl Fn(&mut Team) -> Vec<&mut dyn Follower> + Send + Sync,
    ) -> Result<Team> {
        let Options { smooth, monitor, threads, .. } = self.options;
        let allowed = self.options.allowed_doubles(WORKING_MEMORY.max(8.0 * self.result));
        let steps = self.model.steps();
        let schedule =
            Schedule::new(steps, self.largest, *smooth, self.kept, self.footprint, allowed)?;
        let useful = if self.operations < WORTH_THREADS { 1 } else { 1 + self.followers };
        monitor.expect(schedule.visited_steps());
        Threads::run(Threads::count(*threads, useful), |threads| {
            let mut plan = Plan::new(&self.guard.problem, schedule, Purpose::Errors)?;
            let mut team = plan.prepare_beside(threads, |plan| make(plan, schedule, threads))?;
            let mut followers = members(&mut team);
            for visit in schedule.visits() {
                followers.iter_mut().for_each(|follower| follower.begin(&visit));
                plan.visit(&visit, threads, |segment: &Segment| {
                    monitor.advance(segment.len());
                    threads.each(&mut followers, &|one| one.follow(&visit, segment, monitor))
                })?;
            }
            Ok(team)
        })
    }
}

/// One truth, with all its figures.
pub(super) struct Whole<'a, Truth> {
    pass: Pass<Truth>,
    recorders: Vec<Recorder<'a>>,
}

impl<'a, Truth: Disturbance> Whole<'a, Truth> {
    pub fn expect(setting: &mut Setting, truth: &Truth) {
        let keep = setting.options.keep;
        setting.expect(truth.sizes(), |quantities| Recorder::doubles(quantities, keep));
    }

    pub fn new(
        setting: &Setting<'a>,
        truth: Truth,
        plan: &Plan,
        schedule: Schedule,
        threads: &Threads,
    ) -> Result<Self> {
        let (columns, keep) = (setting.factor_columns(truth.sizes()), setting.options.keep);
        // Touching this much fresh memory is a fair share of the work.
        let recorder = |&quantities: &_| Recorder::new(quantities, (keep, setting.kept), columns);
        let (pass, recorders) = threads.both(
            || Pass::new(truth, plan, schedule),
            || threads.map(&setting.stage_quantities, recorder),
        )?;
        Ok(Self { pass, recorders })
    }

    pub fn into_analysis(self) -> Analysis {
        let mut stages = self.recorders.into_iter().map(|recorder| recorder.result);
        let [predicted, filtered, innovations] =
            [(); 3].map(|()| stages.next().expect("always there"));
        Analysis { predicted, filtered, innovations, smoothed: stages.next(), warnings: Vec::new() }
    }
}

impl<Truth: Disturbance> Follower for Whole<'_, Truth> {
    fn begin(&mut self, visit: &Visit) {
        self.pass.begin(visit);
    }

    fn follow(&mut self, visit: &Visit, segment: &Segment, monitor: &Monitor) -> Result<()> {
        self.pass.follow(visit, segment, monitor, |found| {
            self.recorders[found.stage as usize].record(found)
        })
    }
}

pub(super) fn analyze_all<Truth: Disturbance>(
    guard: &Guard,
    truths: impl Fn() -> Result<Vec<Truth>>,
    options: &Options,
) -> Result<Vec<Analysis>> {
    let mut setting = Setting::new(guard, options);
    let mut analyses = setting.analyze(truths()?)?;
    setting.conclude(&mut analyses, truths)?;
    Ok(analyses)
}
