//! The two models that the trials follow, on the steps of the plan.

use crate::linalg::Matrix;
use crate::model::Target;
use crate::stages::{Feedback, Posed, Request, start_loadings};
use crate::{Model, Outputs, Result};

pub(super) struct World {
    pub assumed: Model,
    /// With its channels kept apart, if there are many.
    pub truth: Model,
    /// The assumed states in terms of those that the truth has left.
    pub state_map: Matrix,
    pub controller: Option<Controller>,
    /// In the run for the mapped errors. The assumed model then looks ahead to it.
    pub target: Option<Target>,
}

pub(super) struct Controller {
    /// `K`, with the names of the commands.
    pub gain: Outputs,
    /// For each step of the start, what `K` times the estimate gains from its `z'`.
    pub start: Vec<(usize, Matrix)>,
}

impl Controller {
    fn new(feedback: &Feedback, request: &Request) -> Result<Self> {
        let Outputs { names, matrix, .. } = &feedback.gain;
        let matrix = matrix.padded((names.len(), request.guard.problem.scales.len()))?;
        let gain = Outputs::unchecked(names.clone(), matrix);
        let start = feedback.is_closed().then(|| start_loadings(&request.guard, &gain));
        Ok(Self { start: start.transpose()?.unwrap_or_default(), gain })
    }
}

impl World {
    pub fn new(posed: &Posed, request: &Request) -> Result<Self> {
        let (pair, assumed) = (&posed.pairs[0], request.guard.problem.model.clone());
        let is_apart = pair.channels.len() >= request.fewest_channels();
        let channels = if is_apart { &pair.channels[..] } else { &[] };
        let others = pair.truth().states_beside(channels);
        let truth = request.condensed(&pair.truth().separated(&others, channels)?)?;
        truth.require_dense_room()?;
        let controller = posed.feedback.as_ref().map(|own| Controller::new(own, request));
        let (state_map, controller) = (pair.map.select_columns(&others), controller.transpose()?);
        Ok(Self { assumed, truth, state_map, controller, target: None })
    }

    /// For the mapped errors. The truth is the same, and so is each trial.
    pub fn looking_ahead(&self, posed: &Posed, request: &Request, target: Target) -> Result<Self> {
        let controller =
            posed.closed_loop().map(|own| Controller::new(own, request)).transpose()?;
        let (truth, state_map) = (self.truth.clone(), self.state_map.clone());
        let assumed = request.guard.problem.model.clone();
        Ok(Self { assumed, truth, state_map, controller, target: Some(target) })
    }

    /// Whether the dispersion and the commands are reported.
    pub fn reports_loop(&self) -> bool {
        self.controller.is_some() && self.target.is_none()
    }

    pub fn commands(&self) -> usize {
        self.controller.as_ref().map_or(0, |own| own.gain.names.len())
    }

    /// The first of the plan's steps that belongs to the target.
    pub fn target_step(&self) -> Option<usize> {
        let target = self.target.as_ref()?.step;
        Some(
            self.assumed
                .stepping()
                .map_or(target, |own| own.substeps.partition_point(|s| s.step < target)),
        )
    }

    /// About how many one trial takes.
    pub fn operations(&self) -> f64 {
        let ((n, m, _), true_n) = (self.assumed.sizes(), self.truth.sizes().0);
        let size = (n + m + true_n + 8) as f64;
        self.assumed.steps() as f64 * size * (size + self.channels().0 as f64)
    }

    /// How many channels are kept apart, and how many of them have noise.
    pub fn channels(&self) -> (usize, usize) {
        self.truth.channels.as_ref().map_or((0, 0), |channels| (channels.len(), channels.noisy()))
    }
}
