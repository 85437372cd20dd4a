//! The two models that the trials follow, on the steps of the plan.

use crate::linalg::Matrix;
use crate::stages::Request;
use crate::{Model, Result};

pub(super) struct World {
    pub assumed: Model,
    /// With its channels kept apart, if there are many.
    pub truth: Model,
    /// The assumed states in terms of those that the truth has left.
    pub state_map: Matrix,
}

impl World {
    pub fn new(request: &Request) -> Result<Self> {
        let (pair, assumed) = (&request.pairs[0], request.guard.problem.model.clone());
        let is_apart = pair.channels.len() >= request.fewest_channels();
        let channels = if is_apart { &pair.channels[..] } else { &[] };
        let others = pair.truth().states_beside(channels);
        let truth = request.condensed(&pair.truth().separated(&others, channels)?)?;
        truth.require_dense_room()?;
        Ok(Self { assumed, truth, state_map: pair.map.select_columns(&others) })
    }

    /// How many channels are kept apart, and how many of them have noise.
    pub fn channels(&self) -> (usize, usize) {
        self.truth.channels.as_ref().map_or((0, 0), |channels| (channels.len(), channels.noisy()))
    }
}
