//! The maps that take a trial's errors at a step that is kept, and the reports of them.

use std::ops::Range;

use super::Run;
use super::control::Aim;
use super::nees::Weights;
use super::operators::{Start, minus, plus};
use super::program::{Kind, Program, Report};
use super::world::World;
use crate::linalg::View;
use crate::model::Loaded;
use crate::plan::FormalCovariance;
use crate::stages::Quantities;
use crate::{Result, Stage};

pub(super) struct Reporter<'a> {
    world: &'a World,
    stage_quantities: Vec<Quantities<'a>>,
    outputs: Option<Loaded>,
    pub aim: Option<Aim>,
    /// For each stage of the plan.
    pub weights: Vec<Weights<'a>>,
}

impl<'a> Reporter<'a> {
    pub fn new(simulation: &Run<'a>) -> Result<Self> {
        let Run { world, guard, options, stage_quantities, .. } = simulation;
        let outputs = guard.problem.outputs.as_ref();
        let weights = Quantities::all(guard, options.smooth).into_iter();
        Ok(Self {
            world,
            stage_quantities: stage_quantities.clone(),
            outputs: outputs.map(Loaded::new),
            aim: Aim::new(world, outputs),
            weights: weights.map(|own| Weights::new(own, options.keep)).collect::<Result<_>>()?,
        })
    }

    pub fn subtract_truth(&self, stage: Stage, step: usize, program: &mut Program) {
        let Program { layout: at, operators: maps, .. } = program;
        let estimate = if stage == Stage::Predicted { &at.predicted } else { &at.filtered };
        let errors = &at.state_errors(stage, step);
        match &self.aim {
            Some(aim) => aim.subtract((errors, estimate.start), at, maps),
            None => {
                let terms = [minus(&self.world.state_map, at.truth[step % 2].start)];
                maps.push(errors, Start::Rows(estimate.start), &terms);
            }
        }
    }

    /// Shows the magnitudes that the errors of a forward step are differences of.
    pub fn report_states(&self, step: usize, program: &mut Program) {
        let Program { layout: at, reports, .. } = program;
        let mut report = |first: usize, rows: Range<usize>| {
            reports.push(Report { kind: Kind::States { first }, step, rows });
        };
        let errors = [Stage::Predicted, Stage::Filtered].map(|stage| at.state_errors(stage, step));
        errors.into_iter().chain([at.filtered.clone()]).for_each(|rows| report(0, rows));
        self.aim.iter().for_each(|aim| report(aim.first_state(), at.aim[0].clone()));
    }

    /// Takes the outputs, and adds what the start estimates from its rows at `start`.
    pub fn report(
        &mut self,
        (stage, step): (Stage, usize),
        (formal, rounding_scales): (FormalCovariance, &[f64]),
        start: usize,
        program: &mut Program,
    ) -> Result<()> {
        let (Program { layout: at, operators: maps, reports, .. }, track) =
            (program, stage as usize);
        if self.stage_quantities[track].kept().slot(step).is_none() {
            return Ok(());
        }
        let rows = at.reported(stage, step, formal.start.is_some());
        let loadings: View = formal.start.map_or(formal.root.columns(0, 0), |start| start.finite());
        let errors = at.state_errors(stage, step).start;
        match (stage, &mut self.outputs, formal.start) {
            (Stage::Innovations, _, Some(_)) => {
                maps.push(&rows, Start::Rows(at.innovation(step).start), &[minus(loadings, start)]);
            }
            (Stage::Innovations, _, None) | (_, None, None) => {}
            (_, None, Some(_)) => maps.push(&rows, Start::Rows(errors), &[plus(loadings, start)]),
            (_, Some(outputs), _) => {
                let terms = [plus(outputs.at(step)?, errors), plus(loadings, start)];
                maps.push(&rows, Start::Zero, &terms);
            }
        }
        let is_probe = stage == Stage::Innovations && self.world.assumed.is_probe(step);
        let weights = (!is_probe).then(|| self.weights[track].at(step, formal, rounding_scales));
        if let Some(weights) = weights.transpose()?.flatten() {
            maps.push(&at.whitened(stage), Start::Zero, &[plus(weights, rows.start)]);
            reports.push(Report { kind: Kind::Whitened { track }, step, rows: at.whitened(stage) });
        }
        reports.push(Report { kind: Kind::Errors { track }, step, rows });
        Ok(())
    }

    /// The true states and the commands, which are the last two tracks.
    pub fn report_loop(&mut self, step: usize, program: &mut Program) -> Result<()> {
        let (Program { layout: at, operators: maps, reports, .. }, last) =
            (program, self.stage_quantities.len() - 1);
        if !self.world.reports_loop() || self.stage_quantities[last].kept().slot(step).is_none() {
            return Ok(());
        }
        let [states, outputs] = &at.dispersion;
        maps.push(states, Start::Zero, &[plus(&self.world.state_map, at.truth[step % 2].start)]);
        if let Some(matrix) = &mut self.outputs {
            maps.push(outputs, Start::Zero, &[plus(matrix.at(step)?, states.start)]);
        }
        for (track, stage) in [(last - 1, Stage::Dispersion), (last, Stage::Command)] {
            let rows = at.reported(stage, step, false);
            reports.push(Report { kind: Kind::Errors { track }, step, rows });
        }
        Ok(())
    }
}
