//! What each of a group of channels does in one step, per unit of it and of its noise.

use crate::Result;
use crate::linalg::{Matrix, View, ViewMut, sub_mul_transposed};
use crate::model::Channels;
use crate::plan::StepMatrices;

pub(super) struct Influence {
    channels: Option<Channels>,
    /// Room for the influence on `[nu, omega, next carried]`.
    outputs: Matrix,
    /// That of the noise on the last two.
    noise: Matrix,
    decay: Matrix,
    sigma: Matrix,
}

/// Each matrix has a row for each channel.
pub(super) struct StepInfluence<'a> {
    /// On `nu`, unless there is none.
    pub measured: Option<View<'a>>,
    /// On `[omega', next carried]`, unless the step has no transition.
    pub moving: Option<Moving<'a>>,
}

pub(super) struct Moving<'a> {
    pub direct: View<'a>,
    pub noise: View<'a>,
    pub decay: &'a [f64],
    pub sigma: &'a [f64],
}

impl Influence {
    /// For a system with so many outputs.
    pub fn new(channels: Option<Channels>, outputs: usize) -> Self {
        let (count, noisy) = channels.as_ref().map_or((0, 0), |own| (own.len(), own.noisy()));
        let moved = channels.as_ref().map_or(0, |own| own.dynamics.shape().0);
        let [outputs, noise, decay, sigma] =
            [(count, outputs), (noisy, moved), (count, 1), (noisy, 1)]
                .map(|(rows, columns)| Matrix::zeros(rows, columns));
        Self { channels, outputs, noise, decay, sigma }
    }

    pub fn is_measured(&self) -> bool {
        self.channels.as_ref().is_some_and(|channels| !channels.measurement.is_zero())
    }

    pub fn at<'a>(
        &'a mut self,
        step: usize,
        moves: bool,
        plan: &StepMatrices<View>,
    ) -> Result<StepInfluence<'a>> {
        let (is_measured, mut influence) =
            (self.is_measured(), StepInfluence { measured: None, moving: None });
        let Some(channels) = &mut self.channels else { return Ok(influence) };
        channels.measurement.seek(step)?;
        if moves {
            channels.seek_dynamics(step)?;
        }
        let (count, m) = (channels.len(), channels.measurement.shape().0);
        let (of_nu, of_others) = self.outputs.as_mut_slice().split_at_mut(m * count);
        influence.measured = is_measured.then(|| channels.measurement.transposed_in(step, of_nu));
        if !moves {
            return Ok(influence);
        }
        let direct = match influence.measured.filter(|_| !plan.correlation.is_empty()) {
            None => channels.dynamics.transposed_in(step, of_others),
            Some(measured) => {
                let moved = channels.dynamics.shape().0;
                channels.dynamics.write(step, of_others);
                let mut direct = ViewMut::from_slice(of_others, count, moved);
                sub_mul_transposed(
                    direct.columns_mut(0, plan.correlation.nrows()),
                    measured,
                    plan.correlation,
                );
                View::from_slice(of_others, count, moved)
            }
        };
        channels.decay.write(step, self.decay.as_mut_slice());
        channels.sigma.write(step, self.sigma.as_mut_slice());
        let noise = channels.noise_dynamics.transposed_in(step, self.noise.as_mut_slice());
        influence.moving = Some(Moving {
            direct,
            noise,
            decay: self.decay.as_slice(),
            sigma: self.sigma.as_slice(),
        });
        Ok(influence)
    }
}
