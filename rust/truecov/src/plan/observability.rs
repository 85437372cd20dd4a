//! What the measurements alone determine: the filter's plan from no prior at all.

use super::{Kept, Plan, Purpose, Rule, Schedule, Segment, state_scales};
use crate::linalg::{Matrix, Stack, row_squares, uniform};
use crate::threads::Threads;
use crate::{Error, Model, Monitor, Result};

/// The filter's uncertainty when no state has a prior.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observability {
    /// Each state's sigma after each measurement, as columns. It is infinite while undetermined.
    pub sigma: Stack,
    /// Columns that span the directions in which the last state is undetermined.
    pub unobservable: Matrix,
    /// A root of the last covariance. It is defined only up to the unobservable directions.
    pub root: Matrix,
    /// A scale for each state that follows its unit: about what moves a measurement by one sigma.
    pub scales: Vec<f64>,
}

/// Runs the filter's covariance with no prior on any state, whatever `P0` is.
///
/// ```
/// use truecov::nalgebra::{self, dmatrix};
/// use truecov::{Model, Monitor};
///
/// let line = Model::builder(2).f(dmatrix![1.0, 1.0; 0.0, 1.0]).h(dmatrix![1.0, 0.0]);
/// let model = line.r(1.0).p0(dmatrix![1.0, 0.0; 0.0, 1.0]).build()?;
/// let sigma = truecov::observability(&model, &Monitor::default())?.sigma;
/// // The speed takes two positions.
/// assert!(sigma.at(0)[1].is_infinite() && sigma.at(1)[1].is_finite());
/// # Ok::<(), truecov::Error>(())
/// ```
pub fn observability(model: &Model, monitor: &Monitor) -> Result<Observability> {
    let (model, (n, m, p), steps) = (&model.without_prior()?, model.sizes(), model.steps());
    let (footprint, kept) = (Plan::footprint(model, false), Kept { every: 1 });
    let schedule = Schedule::new(steps, n + m + p, false, kept, footprint, f64::INFINITY)?;
    let mut plan = Plan::new(model, &Rule::Kalman, schedule, Purpose::Estimates, monitor)?;
    let mut found = Observability {
        sigma: Stack::zeros(steps, n, 1)?,
        unobservable: Matrix::default(),
        root: Matrix::default(),
        scales: state_scales(model),
    };
    monitor.expect(steps as u64);
    let mut follow = |segment: &Segment| {
        let Segment::Filter(forward) = segment else { return Ok(()) };
        for (step, stages) in forward.steps().filter_map(|at| Some((at.step, at.stages?))) {
            let (formal, sigmas) = (stages.filtered, found.sigma.entries_mut(step));
            row_squares(sigmas, formal.root, uniform(1.0));
            for (i, sigma) in sigmas.iter_mut().enumerate() {
                let is_undetermined = formal.undetermined.row(i).iter().any(|&entry| entry != 0.0);
                if !is_undetermined && !sigma.is_finite() {
                    let state = model.states()[i].clone();
                    return Err(Error::Overflow { quantity: "the formal covariance", state, step });
                }
                *sigma = if is_undetermined { f64::INFINITY } else { sigma.sqrt() };
            }
            if model.is_last(step) {
                // The directions that the last measurement has determined are zero.
                let is_undetermined = |j: &usize| formal.undetermined.column(*j).amax() > 0.0;
                let left: Vec<_> =
                    (0..formal.undetermined.ncols()).filter(is_undetermined).collect();
                found.unobservable = formal.undetermined.select_columns(&left);
                found.root = formal.root.into();
            }
        }
        monitor.advance(segment.len());
        Ok(())
    };
    Threads::run(1, |threads| {
        schedule.visits().try_for_each(|visit| plan.visit(&visit, threads, &mut follow))
    })?;
    Ok(found)
}
