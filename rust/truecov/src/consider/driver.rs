//! Takes any number of followers through one plan, side by side.

use super::disturbance::{Disturbance, Sizes};
use super::findings::Finding;
use super::pass::{self, Pass};
use super::stage::Recorder;
use super::{Analysis, channels, twin};
use crate::linalg::Stack;
use crate::plan::{Footprint, Kept, Plan, Purpose, Schedule, Segment, Visit};
use crate::stages::{Guard, Projection, Quantities, each_formal};
use crate::threads::Threads;
use crate::{Monitor, Options, Result, Stage};

/// The doubles that a run may take to be held whole, beside eight times its result.
const WORKING_MEMORY: f64 = 25e6;
/// With fewer operations than about this, starting threads costs more than it saves.
const WORTH_THREADS: f64 = 5e5;

pub(super) trait Follower: Send {
    fn begin(&mut self, visit: &Visit);

    fn follow(&mut self, visit: &Visit, segment: &Segment, run: (&Monitor, &Threads))
    -> Result<()>;
}

/// What all followers of a run share.
pub(super) struct Setting<'a> {
    guard: &'a Guard,
    pub options: &'a Options,
    /// The steps at which some stage is kept.
    pub kept: &'a Kept,
    pub stage_quantities: Vec<Quantities<'a>>,
    footprint: Footprint,
    result: f64,
    operations: f64,
    tasks: usize,
    largest: usize,
}

impl<'a> Setting<'a> {
    pub fn new(guard: &'a Guard, options: &'a Options) -> Self {
        Self {
            guard,
            options,
            kept: guard.kept(),
            stage_quantities: Quantities::all(guard, options.smooth),
            footprint: Plan::footprint(&guard.problem, options.smooth),
            result: 0.0,
            operations: 0.0,
            tasks: 0,
            largest: 1,
        }
    }

    /// With the most that the start can add.
    pub fn with_start(&self, sizes: Sizes) -> Sizes {
        sizes.with_start(self.guard.problem.start_columns)
    }

    /// The memory for a truth's channels, and the most columns that they add to a factor.
    fn of_channels(&self, truth: &impl Disturbance) -> (Footprint, usize) {
        let sizes = self.with_start(truth.sizes());
        let own = |(own, _)| channels::footprint(own, sizes, self.options.smooth, self.kept);
        truth.channels().map(own).unwrap_or_default()
    }

    /// The most columns of a factor that a pass over this truth reports.
    pub fn factor_columns(&self, truth: &impl Disturbance) -> usize {
        let sizes = self.with_start(truth.sizes());
        sizes.widest() + sizes.xi() + self.of_channels(truth).1
    }

    /// Gives the analyses their warnings. `again` makes them in the setting of the guard's twin.
    pub fn conclude(
        &self,
        analyses: &mut [Analysis],
        again: impl FnOnce(&mut Setting) -> Result<Vec<Analysis>>,
    ) -> Result<()> {
        let (quantities, mut magnification) = (&self.stage_quantities, 1.0_f64);
        for Analysis { filtered, .. } in analyses.iter() {
            let errors = |slot, i| (filtered.formal_sigma(slot, i), filtered.rms(slot, i));
            magnification =
                magnification.max(quantities[Stage::Filtered as usize].magnification(errors)?);
        }
        let warnings = self.guard.conclude(magnification, |guard| {
            let others = again(&mut Setting::new(guard, self.options))?;
            let mut each = analyses
                .iter()
                .zip(&others)
                .map(|(ours, theirs)| twin::first_difference([ours, theirs], quantities));
            each.find_map(Result::transpose).transpose()
        })?;
        analyses.iter_mut().for_each(|analysis| analysis.warnings.clone_from(&warnings));
        Ok(())
    }

    /// A result with so many columns for each stage.
    pub fn stacks(&self, columns: usize) -> Result<Vec<Stack>> {
        let stack = |own: &Quantities| Stack::zeros(own.kept_steps(), own.len(), columns);
        self.stage_quantities.iter().map(stack).collect()
    }

    pub fn projections(&self, columns: usize) -> Vec<(Quantities<'a>, Projection)> {
        self.stage_quantities.iter().map(|own| (*own, Projection::new(own, columns))).collect()
    }

    /// The doubles of a result that has so many for each step of a stage, given its size.
    pub fn result_doubles(&self, per_step: impl Fn(usize) -> usize) -> f64 {
        self.stage_quantities.iter().map(|quantities| quantities.doubles(&per_step)).sum()
    }

    /// Makes room for a pass over this truth, and for such a result.
    pub fn expect(&mut self, truth: &impl Disturbance, per_step: impl Fn(usize) -> usize) {
        let (sizes, columns) = (self.with_start(truth.sizes()), self.factor_columns(truth));
        let scratch =
            self.stage_quantities.iter().map(|own| 12 * own.len() * (own.len() + columns));
        self.footprint.fixed += scratch.sum::<usize>() as f64;
        let footprint =
            pass::footprint(sizes, self.options.smooth, self.kept) + self.of_channels(truth).0;
        let apart = truth.channels().map_or(0, |(channels, _)| channels.len());
        self.add(footprint, self.result_doubles(per_step), sizes.outputs(), apart);
        self.tasks += truth.channels().map_or(0, |(own, _)| channels::groups(own, sizes).len() - 1);
    }

    /// Makes room for a follower with so many rows, and so many columns of sensitivities.
    pub fn add(&mut self, footprint: Footprint, result: f64, size: usize, columns: usize) {
        self.footprint = self.footprint + footprint;
        self.footprint.fixed += result;
        self.result += result;
        let (steps, side) = (self.guard.problem.model.original().steps() as f64, size as f64 + 8.0);
        let steps = steps.max(self.guard.problem.model.steps() as f64);
        self.operations += steps * side * side * (side + columns as f64);
        (self.tasks, self.largest) = (self.tasks + 1, self.largest.max(size));
    }

    /// Makes the followers, runs them, and hands them back.
    pub fn run<Team: Send>(
        &self,
        purpose: Purpose,
        make: impl FnOnce(&Plan, &Schedule, &Threads) -> Result<Team> + Send,
        members: impl Fn(&mut Team) -> Vec<&mut dyn Follower> + Send + Sync,
    ) -> Result<Team> {
        let Options { smooth, monitor, threads, .. } = self.options;
        let allowed = self.options.allowed_doubles(WORKING_MEMORY.max(8.0 * self.result));
        let steps = self.guard.problem.model.steps();
        let schedule =
            &Schedule::new(steps, self.largest, *smooth, self.kept, self.footprint, allowed)?;
        let useful = if self.operations < WORTH_THREADS { 1 } else { 1 + self.tasks };
        monitor.expect(schedule.visited_steps());
        Threads::run(Threads::count(*threads, useful), |threads| {
            let mut plan = Plan::new(&self.guard.problem, schedule, purpose)?;
            let mut team = plan.prepare_beside(threads, |plan| make(plan, schedule, threads))?;
            let mut followers = members(&mut team);
            for visit in schedule.visits() {
                followers.iter_mut().for_each(|follower| follower.begin(&visit));
                plan.visit(&visit, threads, |segment: &Segment| {
                    monitor.advance(segment.len());
                    threads.each(&mut followers, &|one| {
                        one.follow(&visit, segment, (monitor, threads))
                    })
                })?;
            }
            Ok(team)
        })
    }

    fn recorders(&self, columns: usize, threads: &Threads) -> Result<Recorders<'a>> {
        let recorder = |&quantities: &_| Recorder::new(quantities, self.options.keep, columns);
        threads.map(&self.stage_quantities, recorder).map(Recorders)
    }
}

/// One for each stage. By themselves they follow a truth that is the assumed model.
struct Recorders<'a>(Vec<Recorder<'a>>);

impl Recorders<'_> {
    fn into_analysis(self) -> Analysis {
        let mut stages = self.0.into_iter().map(|recorder| recorder.result);
        let [predicted, filtered, innovations] =
            [(); 3].map(|()| stages.next().expect("always there"));
        let (smoothed, warnings, [mapped, dispersion, command]) =
            (stages.next(), Vec::new(), [None, None, None]);
        Analysis {
            predicted,
            filtered,
            innovations,
            smoothed,
            mapped,
            dispersion,
            command,
            warnings,
        }
    }
}

impl Follower for Recorders<'_> {
    fn begin(&mut self, _: &Visit) {}

    fn follow(&mut self, _: &Visit, segment: &Segment, _: (&Monitor, &Threads)) -> Result<()> {
        each_formal(segment, |stage, step, formal, rounding_scales| {
            let (factor, start, uncancelled) = (formal.root, None, None);
            self.0[stage as usize].record_honest(Finding {
                stage,
                step,
                formal,
                rounding_scales,
                factor,
                start,
                uncancelled,
            })
        })
    }
}

/// One truth, with all its figures.
pub(super) struct Whole<'a, Truth> {
    pass: Pass<Truth>,
    recorders: Recorders<'a>,
}

impl<'a, Truth: Disturbance> Whole<'a, Truth> {
    pub fn expect(setting: &mut Setting, truth: &Truth) {
        let keep = setting.options.keep;
        setting.expect(truth, |size| Recorder::doubles(size, keep));
    }

    pub fn new(
        setting: &Setting<'a>,
        truth: Truth,
        plan: &Plan,
        schedule: &Schedule,
        threads: &Threads,
    ) -> Result<Self> {
        let columns = setting.factor_columns(&truth);
        // Touching this much fresh memory is a fair share of the work.
        let (pass, recorders) = threads
            .both(|| Pass::new(truth, plan, schedule), || setting.recorders(columns, threads))?;
        Ok(Self { pass, recorders })
    }

    pub fn into_analysis(self) -> Analysis {
        self.recorders.into_analysis()
    }
}

impl<Truth: Disturbance> Follower for Whole<'_, Truth> {
    fn begin(&mut self, visit: &Visit) {
        self.pass.begin(visit);
    }

    fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        run: (&Monitor, &Threads),
    ) -> Result<()> {
        self.pass.follow(visit, segment, run, |found| {
            self.recorders.0[found.stage as usize].record(found)
        })
    }
}

pub(super) fn analyze_all<Truth: Disturbance>(
    setting: &mut Setting,
    truths: Vec<Truth>,
) -> Result<Vec<Analysis>> {
    truths.iter().for_each(|truth| Whole::expect(setting, truth));
    let team = setting.run(
        Purpose::Errors,
        |plan, schedule, threads| {
            let whole = |truth| Whole::new(setting, truth, plan, schedule, threads);
            truths.into_iter().map(whole).collect::<Result<Vec<_>>>()
        },
        |team| team.iter_mut().map(|whole| whole as &mut dyn Follower).collect(),
    )?;
    Ok(team.into_iter().map(Whole::into_analysis).collect())
}

/// Where the assumed model is right, the true covariance is the formal one.
pub(super) fn analyze_honest(setting: &mut Setting) -> Result<Vec<Analysis>> {
    let (keep, (n, m, _)) = (setting.options.keep, setting.guard.problem.model.sizes());
    let result = setting.result_doubles(|size| Recorder::doubles(size, keep));
    setting.add(Footprint::default(), result, n + m, 0);
    let make = |_: &Plan, _: &Schedule, threads: &Threads| setting.recorders(0, threads);
    Ok(vec![setting.run(Purpose::Estimates, make, |own| vec![own])?.into_analysis()])
}

/// What `analyze` finds in one setting, with its warnings.
pub(super) fn guarded(
    guard: &Guard,
    options: &Options,
    analyze: impl Fn(&mut Setting) -> Result<Vec<Analysis>>,
) -> Result<Vec<Analysis>> {
    let mut setting = Setting::new(guard, options);
    let mut analyses = analyze(&mut setting)?;
    setting.conclude(&mut analyses, analyze)?;
    Ok(analyses)
}
