//! What the measurements alone determine: the filter's plan from no prior at all.

use super::{FormalReader, Guard, Quantities, each_formal};
use crate::linalg::{Matrix, Stack};
use crate::model::Leeway;
use crate::plan::{FormalCovariance, Purpose, Rule, Segment};
use crate::threads::Threads;
use crate::{Model, Monitor, Result, Stage, Warning};

/// What stands out from its rounding by less than this leaves an analysis no six digits.
const FAINT: f64 = 1e7;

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
    /// Reasons to doubt the sigmas.
    pub warnings: Vec<Warning>,
}

/// Runs the filter's covariance with no prior on any state, whatever `P0` is.
///
/// A direction of which [`analyze`](crate::analyze) warns that it is only faintly determined, as
/// numerical derivatives make a symmetry, counts as unobservable.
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
    model.require_feasible_length(1)?;
    let mut guard = Guard::new(
        &model.without_prior()?.packed(Leeway::default(), monitor)?,
        &Rule::Kalman,
        None,
        1,
        monitor,
    )?;
    monitor.expect(model.steps() as u64);
    let found = follow(&guard)?;
    if !guard.has_found_lasting_faintness() {
        return Ok(found);
    }
    guard = Guard::new(&guard.problem.model, &Rule::Kalman, None, 1, monitor)?;
    guard.problem.margin = FAINT;
    monitor.expect(model.steps() as u64);
    Ok(Observability { warnings: Vec::new(), ..follow(&guard)? })
}

fn follow(guard: &Guard) -> Result<Observability> {
    let (problem, quantities) = (&guard.problem, Quantities::of(guard, Stage::Filtered));
    let (mut reader, kept) = (FormalReader::new(&quantities), guard.kept());
    let mut found = Observability {
        sigma: Stack::zeros(problem.model.steps(), quantities.len(), 1)?,
        unobservable: Matrix::zeros(quantities.len(), 0),
        root: Matrix::default(),
        scales: problem.scales.clone(),
        warnings: Vec::new(),
    };
    let mut note = |stage, step, formal: FormalCovariance, _: &[f64]| {
        if stage != Stage::Filtered {
            return Ok(());
        }
        let sigmas = found.sigma.entries_mut(step);
        let root = reader.read(&quantities, step, formal, sigmas)?;
        sigmas.iter_mut().for_each(|variance| *variance = variance.sqrt());
        if problem.model.is_last(step) {
            found.root = root.into();
            if let Some(directions) = formal.start.map(|start| start.undetermined()) {
                let left: Vec<_> = (0..directions.ncols())
                    .filter(|&j| directions.column(j).amax() > 0.0)
                    .collect();
                found.unobservable = directions.select_columns(&left);
            }
        }
        Ok(())
    };
    let follow = |segment: &Segment| {
        problem.monitor.advance(segment.len());
        each_formal(segment, &mut note)
    };
    Threads::run(1, |threads| problem.follow((Purpose::Estimates, false, kept), threads, follow))?;
    Ok(Observability { warnings: guard.warnings(false, 1.0)?, ..found })
}
