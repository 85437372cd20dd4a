//! Runs of data with the same gaps, on steps that hold only the measurements that are there.

use std::borrow::Cow;
use std::sync::Arc;

use super::data::presence;
use super::result::{Estimate, EstimateStage};
use crate::linalg::{Stack, try_reserve};
use crate::model::{Leeway, Stepping};
use crate::plan::{Problem, Rule};
use crate::{ErrorKind, Model, Monitor, Result};

pub(super) struct Packed<'a> {
    /// With the gaps as its schedule. Its steps and sensors are the user's if packing would not pay.
    pub model: Model,
    pub runs: Vec<Cow<'a, [f64]>>,
}

impl<'a> Packed<'a> {
    pub fn new(model: &Model, runs: &[&'a [f64]], splits: bool, monitor: &Monitor) -> Result<Self> {
        let (scheduled, m) = (model.with_schedule(presence(model, runs[0])), model.sizes().1);
        let leeway = Leeway { splitting: splits.then_some(&[]), ..Leeway::default() };
        let Some(stepping) = Stepping::new(&scheduled, leeway)?.map(Arc::new) else {
            return Ok(Self { model: scheduled, runs: runs.iter().map(|&y| y.into()).collect() });
        };
        let condensed = scheduled.condensed(Some(&stepping), monitor)?;
        // With no prior, which sensors count in the likelihood depends on their order.
        if stepping.reorders() && model.lacks_prior()
            || stepping.blurs_exact_sensors()
                && Problem::new(&condensed, &Rule::Kalman, None, monitor)?.has_exact_sensor
        {
            return Self::new(model, runs, false, monitor);
        }
        let packed = |y: &&[f64]| {
            let mut values = try_reserve(&[stepping.len(), stepping.width])?;
            for (index, substep) in stepping.substeps.iter().enumerate() {
                values.extend(
                    stepping.sensors(index).iter().map(|sensor| y[substep.step * m + sensor]),
                );
                values.resize((index + 1) * stepping.width, f64::NAN);
            }
            Ok(values.into())
        };
        let runs = runs.iter().map(packed).collect::<Result<_>>()?;
        Ok(Self { model: condensed, runs })
    }

    /// Whether to take the steps whole after all, since a part sees less of the states than its step.
    pub fn casts_doubt(&self, outcome: &Result<Estimate>) -> bool {
        let is_doubtful = match outcome {
            Ok(found) => {
                let last = found.filtered.cov.entries(self.model.steps() - 1);
                !found.warnings.is_empty() || last.contains(&f64::INFINITY)
            }
            Err(error) => error.kind() == ErrorKind::Numerical,
        };
        is_doubtful && self.model.stepping().is_some_and(|own| own.splits_needlessly())
    }

    /// An estimate from these runs, in the user's steps and sensors. Without `has_covariances`,
    /// the innovations get only their variances, as one column.
    pub fn unpack(&self, mut found: Estimate, has_covariances: bool) -> Result<Estimate> {
        if !has_covariances {
            found.innovations.cov = found.innovations.cov.diagonals()?;
        }
        let Some(stepping) = self.model.stepping() else { return Ok(found) };
        let (steps, sensors) = (self.model.original().steps(), self.model.original().sizes().1);
        let picked = |stage: EstimateStage, is_due: fn(&Stepping, usize) -> bool| {
            if !stepping.splits {
                return Ok(stage);
            }
            let (_, n, runs) = stage.mean.shape();
            let mut own = EstimateStage::zeros(steps, n, runs)?;
            for (step, index) in (0..stepping.len()).filter(|&i| is_due(stepping, i)).enumerate() {
                own.set(step, stage.mean.entries(index), stage.cov.entries(index));
            }
            Ok(own)
        };
        let rows = |packed: &Stack, is_covariance| {
            let places = stepping.substeps.iter().enumerate().map(|(i, own)| (i, i, own.step));
            stepping.unpack(packed, places, (steps, sensors), is_covariance)
        };
        let EstimateStage { mean, cov, warnings } = found.innovations;
        let cov = rows(&cov, has_covariances)?;
        Ok(Estimate {
            predicted: picked(found.predicted, Stepping::opens_step)?,
            filtered: picked(found.filtered, Stepping::closes_step)?,
            smoothed: found.smoothed.map(|own| picked(own, Stepping::closes_step)).transpose()?,
            innovations: EstimateStage { mean: rows(&mean, false)?, cov, warnings },
            ..found
        })
    }
}
