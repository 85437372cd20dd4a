//! Writes what a tile of trials does: simulate the truth, filter its measurements, and smooth.
//!
//! It takes the gains from the plan and nothing from the consider form. Errors come from
//! subtracting simulated states from estimates, which is what makes them evidence.

use super::Run;
use super::control::{Aim, Commands};
use super::layout::{Layout, NORMALS};
use super::operators::{Operators, Start, WIDEST, minus, plus};
use super::program::{Kind, Phase, Program, Report};
use super::reporter::Reporter;
use super::world::World;
use crate::linalg::{Matrix, View, try_reserve};
use crate::model::{Channels, Loaded, NoiseRoot, initial_root};
use crate::plan::{Direction, FilterStep, Schedule, Segment, SmootherStep, Visit};
use crate::{Keep, Model, Result, Series, Stage};

/// Of one step, forward and back.
pub(super) const MOST_REPORTS: usize = 14;

pub(super) struct Packer<'a> {
    pub program: Program,
    pub reporter: Reporter<'a>,
    commands: Option<Commands<'a>>,
    world: &'a World,
    /// Its inputs and noises, and the assumed inputs, brought to the step that is packed.
    truth: Model,
    u: Series,
    d: Series,
    noise: NoiseRoot,
    initial: Matrix,
    f: Loaded,
    h: Loaded,
    true_f: Loaded,
    true_h: Loaded,
    channels: Option<LoadedChannels>,
    offset: Vec<f64>,
}

struct LoadedChannels {
    quiet: usize,
    decay: Series,
    sigma: Series,
    dynamics: Loaded,
    noise_dynamics: Loaded,
    measurement: Loaded,
}

impl LoadedChannels {
    fn new(channels: &Channels) -> Self {
        let Channels { quiet, decay, sigma, dynamics, noise_dynamics, measurement, .. } = channels;
        let [dynamics, noise_dynamics, measurement] =
            [dynamics, noise_dynamics, measurement].map(Loaded::new);
        Self {
            quiet: *quiet,
            decay: decay.clone(),
            sigma: sigma.clone(),
            dynamics,
            noise_dynamics,
            measurement,
        }
    }
}

/// The most output rows and factors that the maps of one step can have.
pub(super) fn step_size(simulation: &Run) -> (usize, usize) {
    let (world, problem) = (simulation.world, &simulation.guard.problem);
    let ((n, m, _), true_n) = (world.assumed.sizes(), world.truth.sizes().0);
    let (q, start) = (m + world.truth.active_noises(), problem.start_columns);
    let k = problem.outputs.as_ref().map_or(0, |outputs| outputs.shape().0);
    let map_entries = world.state_map.iter().filter(|&&entry| entry != 0.0).count();
    let errors = 2 * (n * true_n).min(2 * map_entries) + 3 * k * n;
    let in_start = if start > 0 { 3 * (n.max(k) + start) + m } else { 0 };
    let (mut rows, mut of_channels) = (m + true_n + 6 * n + 3 * k + in_start, 0);
    if let Some(channels) = &world.truth.channels {
        let influences = [&channels.dynamics, &channels.noise_dynamics, &channels.measurement];
        for (height, width) in influences.iter().filter(|own| !own.is_zero()).map(|own| own.shape())
        {
            (rows, of_channels) =
                (rows + height * width.div_ceil(WIDEST), of_channels + height * width);
        }
        let is_constant = !channels.decay.varies()
            && channels.decay.entries(0)[..channels.quiet].iter().all(|&x| x == 1.0);
        let moving = if is_constant { channels.noisy() } else { channels.len() };
        (rows, of_channels) = (rows + moving, of_channels + 2 * moving);
    }
    let of_start = in_start * start + 2 * start * (n + m);
    let (reported, commands, mut of_options) = (problem.reported(), world.commands(), 0);
    if simulation.options.keep == Keep::Diagonal {
        (rows, of_options) = (rows + 3 * reported + m, 3 * reported * reported + m * m);
    }
    if world.controller.is_some() {
        rows += commands + 2 * (n + k) + true_n;
        of_options += commands * (2 * n + true_n + start + k) + errors;
    }
    (
        rows,
        rows + (m + true_n) * (true_n + q)
            + 3 * n * n
            + 4 * n * m
            + errors
            + of_start
            + of_channels
            + of_options,
    )
}

impl<'a> Packer<'a> {
    pub fn new(simulation: &Run<'a>, schedule: &Schedule) -> Result<Self> {
        let (world, problem) = (simulation.world, &simulation.guard.problem);
        let (World { assumed, truth, .. }, outputs) = (world, problem.outputs.as_ref());
        let (rows, factors) = step_size(simulation);
        let program = Program {
            schedule: schedule.clone(),
            layout: Layout::new(
                world,
                outputs.map(|own| own.shape().0),
                problem.start_columns,
                schedule,
            ),
            operators: Operators::with_room(rows, factors, schedule.span + 1)?,
            start: Phase::default(),
            forward: try_reserve(&[schedule.span])?,
            backward: try_reserve(&[schedule.span])?,
            reports: try_reserve(&[schedule.kept.most_within(schedule.span), MOST_REPORTS])?,
        };
        let mut noises = truth.clone();
        (noises.f, noises.h) = (Series::zeros(truth.f.shape()), Series::zeros(truth.h.shape()));
        Ok(Self {
            program,
            reporter: Reporter::new(simulation)?,
            commands: Commands::new(world),
            world,
            truth: noises,
            u: assumed.u.clone(),
            d: assumed.d.clone(),
            noise: NoiseRoot::new(truth),
            initial: initial_root(truth),
            f: Loaded::new(&assumed.f),
            h: Loaded::new(&assumed.h),
            true_f: Loaded::new(&truth.f),
            true_h: Loaded::new(&truth.h),
            channels: truth.channels.as_deref().map(LoadedChannels::new),
            offset: vec![0.0; assumed.sizes().1],
        })
    }

    /// The way forward starts a new program, and the way back adds to it.
    pub fn begin(&mut self, visit: &Visit) {
        if visit.direction == Direction::Backward {
            return;
        }
        let Program { layout: at, operators: maps, start, forward, backward, reports, .. } =
            &mut self.program;
        maps.clear();
        forward.clear();
        backward.clear();
        reports.clear();
        let (x0, true_x0) = (self.world.assumed.x0.entries(0), self.truth.x0.entries(0));
        maps.push(&at.truth[0], Start::Constant(true_x0), &[plus(&self.initial, NORMALS)]);
        maps.push(&at.predicted, Start::Constant(x0), &[]);
        maps.push(&at.start, Start::Zero, &[]);
        Aim::begin(at, maps);
        let (first, channels) = (NORMALS + self.initial.ncols(), self.truth.channels.as_deref());
        for (j, &sigma) in channels.iter().flat_map(|own| &own.initial_sigmas).enumerate() {
            let (row, sigma) = (at.channels.start + j, Matrix::from_element(1, 1, sigma));
            maps.push(&(row..row + 1), Start::Zero, &[plus(&sigma, first + j)]);
        }
        *start = Phase {
            normals: self.initial.ncols() + at.channels.len(),
            maps: 0..maps.position(),
            reports: 0..0,
        };
    }

    pub fn follow(&mut self, segment: &Segment) -> Result<()> {
        match segment {
            Segment::Filter(segment) => segment.steps().try_for_each(|plan| self.filter(&plan)),
            Segment::Smoother(segment) => segment.steps().try_for_each(|plan| self.smooth(&plan)),
        }
    }

    /// Where the next phase begins.
    fn positions(&self) -> (usize, usize) {
        (self.program.operators.position(), self.program.reports.len())
    }

    fn phase(&self, normals: usize, (maps, reports): (usize, usize)) -> Phase {
        let ends = self.positions();
        Phase { normals, maps: maps..ends.0, reports: reports..ends.1 }
    }

    fn filter(&mut self, plan: &FilterStep) -> Result<()> {
        let (first, step) = (self.positions(), plan.step);
        self.truth.fetch(step)?;
        self.u.fetch(step).and_then(|()| self.d.fetch(step))?;
        self.noise.load(&self.truth, step);
        self.update(plan)?;
        let Self { program, reporter, commands, .. } = self;
        let Program { layout: at, operators: maps, .. } = program;
        commands.iter_mut().try_for_each(|own| own.command(step, at, maps))?;
        reporter.aim.iter().for_each(|aim| aim.note_truth(step, at, maps));
        let (before, after) = (at.start.start, at.updated_start(step));
        if program.schedule.kept.slot(step).is_some() {
            reporter.subtract_truth(Stage::Predicted, step, program);
        }
        if let Some(stages) = &plan.stages {
            reporter.subtract_truth(Stage::Filtered, step, program);
            for (stage, formal, start) in [
                (Stage::Predicted, stages.predicted, before),
                (Stage::Filtered, stages.filtered, after),
                (Stage::Innovations, stages.innovations, before),
            ] {
                let claim = (formal, plan.matrices.rounding_scales());
                reporter.report((stage, step), claim, start, program)?;
            }
            reporter.report_loop(step, program)?;
            reporter.report_states(step, program);
        }
        if !plan.is_last {
            self.predict(plan)?;
        }
        let phase = self.phase(self.noise.rank() + self.world.channels().1, first);
        self.program.forward.push(phase);
        Ok(())
    }

    fn update(&mut self, plan: &FilterStep) -> Result<()> {
        let (Program { layout: at, operators: maps, .. }, step) = (&mut self.program, plan.step);
        let (d, true_d) = (self.d.entries(step), self.truth.d.entries(step));
        self.offset.iter_mut().zip(true_d.iter().zip(d)).for_each(|(to, (a, b))| *to = a - b);
        // The first two terms are the measurement, and the last is the filter's guess at it.
        let terms = [
            plus(self.true_h.at(step)?, at.truth[step % 2].start),
            plus(self.noise.measurement(), NORMALS),
            minus(self.h.at(step)?, at.predicted.start),
        ];
        maps.push(&at.innovation(step), Start::Constant(&self.offset), &terms);
        if let Some(channels) =
            self.channels.as_mut().filter(|own| !own.measurement.series.is_zero())
        {
            maps.push_wide(&at.innovation(step), channels.measurement.at(step)?, at.channels.start);
        }
        let terms = [minus(plan.update.of_nu(), at.innovation(step).start)];
        maps.push(&at.filtered, Start::Rows(at.predicted.start), &terms);
        if let Some(start) = plan.start {
            let (first, count) = (at.updated_start(step), start.len());
            let terms = [
                plus(start.rotation.columns(0, count), at.start.start),
                plus(start.rotation.columns_range(count..), at.innovation(step).start),
            ];
            maps.push(&(first..first + count), Start::Zero, &terms);
        }
        Ok(())
    }

    fn predict(&mut self, plan: &FilterStep) -> Result<()> {
        let (Program { layout: at, operators: maps, .. }, step) = (&mut self.program, plan.step);
        let (u, true_u) = (self.u.entries(step), self.truth.u.entries(step));
        let staying = plan.start_columns().1;
        let folded: View =
            plan.start.map_or(plan.noise_gain.columns(0, 0), |start| (&start.folded).into());
        let terms = [
            plus(self.f.at(step)?, at.filtered.start),
            plus(plan.noise_gain, at.innovation(step).start),
            plus(folded, at.updated_start(step) + staying),
        ];
        maps.push(&at.predicted, Start::Constant(u), &terms);
        if staying > 0 {
            maps.push(
                &(at.start.start..at.start.start + staying),
                Start::Rows(at.updated_start(step)),
                &[],
            );
        }
        if let Some(opened) = plan.start.map(|start| start.opened).filter(|&count| count > 0) {
            let first = at.start.start + staying;
            maps.push(&(first..first + opened), Start::Zero, &[]);
        }
        let terms = [
            plus(self.true_f.at(step)?, at.truth[step % 2].start),
            plus(self.noise.process(), NORMALS),
        ];
        maps.push(&at.truth[(step + 1) % 2], Start::Constant(true_u), &terms);
        if let Some(commands) = &mut self.commands {
            commands.apply(step, at, maps)?;
            let mut aim = self.reporter.aim.iter_mut();
            aim.try_for_each(|aim| aim.note_command(step, commands, (at, maps)))?;
        }
        self.move_channels(step)
    }

    /// Adds what they do to the next true state, and takes them on to the next step.
    fn move_channels(&mut self, step: usize) -> Result<()> {
        let (Some(channels), Program { layout: at, operators: maps, .. }) =
            (&mut self.channels, &mut self.program)
        else {
            return Ok(());
        };
        let normals = NORMALS + self.noise.rank();
        for (influence, input) in
            [(&mut channels.dynamics, at.channels.start), (&mut channels.noise_dynamics, normals)]
        {
            if !influence.series.is_zero() {
                maps.push_wide(&at.truth[(step + 1) % 2], influence.at(step)?, input);
            }
        }
        channels.decay.fetch(step).and_then(|()| channels.sigma.fetch(step))?;
        let sigmas = channels.sigma.entries(step);
        for (j, &decay) in channels.decay.entries(step).iter().enumerate() {
            let renewal = j.checked_sub(channels.quiet).map(|own| (normals + own, sigmas[own]));
            if decay != 1.0 || renewal.is_some() {
                maps.push_in_place(at.channels.start + j, decay, renewal);
            }
        }
        Ok(())
    }

    fn smooth(&mut self, plan: &SmootherStep) -> Result<()> {
        let (first, step) = (self.positions(), plan.step);
        let Program { layout: at, operators: maps, reports, .. } = &mut self.program;
        let (correction, next) = (&at.correction[step % 2], &at.correction[(step + 1) % 2]);
        let terms = [
            plus(plan.matrices.innovation_gain, at.innovation(step).start),
            plus(plan.matrices.gain, next.start),
        ];
        let (n, size) = (at.error.len(), plan.matrices.gain.nrows());
        maps.push(&(correction.start..correction.start + size), Start::Zero, &terms);
        if let Some(formal) = plan.smoothed {
            let predicted_error = Start::Rows(at.state_errors(Stage::Predicted, step).start);
            maps.push(&at.error, predicted_error, &[plus(plan.matrices.basis, correction.start)]);
            reports.push(Report { kind: Kind::States { first: 0 }, step, rows: at.error.clone() });
            let (start, claim) = (correction.start + n, (formal, plan.matrices.rounding_scales()));
            self.reporter.report((Stage::Smoothed, step), claim, start, &mut self.program)?;
        }
        let phase = self.phase(0, first);
        self.program.backward.push(phase);
        Ok(())
    }
}
