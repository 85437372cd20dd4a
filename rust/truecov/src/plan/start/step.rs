//! What the plan says about a step of the start, beside what it says of the ordinary filter.

use super::{Column, Loadings, Start};
use crate::linalg::{Matrix, Tracked, TrackedMatrix, View, add_multiple};

/// While the start lasts, `xi` is the ordinary filter's and then `zeta`. A prime marks what comes
/// after the measurement.
pub(crate) struct StartStep {
    /// `z' = rotation * [z; innovation]`
    pub rotation: Matrix,
    /// `zeta' = update * [xi; nu]`
    pub update: Matrix,
    /// How many elements of `z'` and `zeta'`, from the first on, last into the next step.
    pub staying: usize,
    /// Whether each of those is either determined to many digits, or has not been measured at all.
    pub is_settled: bool,
    /// How many zeros follow them there, for the states that restart.
    pub opened: usize,
    /// What the next `a` gains from the others.
    pub folded: Matrix,
    /// `next xi = transition * [xi; nu; omega']`
    pub transition: Matrix,
    /// Of the predicted and the filtered quantities and the innovations, if the step is reported.
    pub loadings: Option<[Loadings; 3]>,
    /// For a smoother.
    pub(in crate::plan) sensitivities: Option<Sensitivities>,
    pub split: Option<Split>,
}

impl StartStep {
    /// The elements of `zeta`.
    pub fn len(&self) -> usize {
        self.rotation.nrows()
    }

    /// After the measurement. Only a smoother's plan can tell.
    pub fn is_undetermined(&self, column: usize) -> bool {
        sensitivities(self).columns[column].is_undetermined()
    }
}

/// How a step depends on `delta'`.
pub(in crate::plan) struct Sensitivities {
    pub(super) filtered: TrackedMatrix,
    pub(super) innovations: TrackedMatrix,
    /// `delta = recombination * delta'`
    pub(super) recombination: TrackedMatrix,
    /// `R` on `delta`, and `R'` on `delta'`.
    pub(super) information: TrackedMatrix,
    updated_information: TrackedMatrix,
    pub(super) columns: Vec<Column>,
}

impl Start {
    pub(in crate::plan) fn copy_of_information(&self) -> TrackedMatrix {
        let first = self.information().start;
        self.rows.copy_of(first..first + self.len())
    }

    /// After an update, with the `information` from before it.
    pub(in crate::plan) fn sensitivities(&self, information: TrackedMatrix) -> Sensitivities {
        let first = self.recombination().start;
        Sensitivities {
            filtered: self.rows.copy_of(self.sensitivity()),
            innovations: self.rows.copy_of(self.sensed()),
            recombination: self.rows.copy_of(first..first + self.len()),
            information,
            updated_information: self.copy_of_information(),
            columns: self.columns().to_vec(),
        }
    }
}

/// The smoother's split of a step, with a row for each element of the ordinary `xi`, then one for
/// what each staying element of `delta'` loses by the next step, and one for each other `zeta'`:
///
/// ```text
/// rows = innovation_gain * (innovation given delta) + gain * next ordinary xi + remainder
/// ```
pub(crate) struct Split {
    pub gain: Matrix,
    pub remainder: Matrix,
    /// What the innovation removes from the rows, as a map of `[xi; nu]`, less their `zeta'`.
    pub(in crate::plan) removed: Matrix,
    /// What `nu` leaves in the remainder.
    pub(in crate::plan) left_by_noise: Matrix,
    pub(in crate::plan) has_absorbed: bool,
}

/// How the smoothed estimate of an earlier state depends on the present `delta`.
#[derive(Clone, Default)]
pub(crate) struct StartLink(TrackedMatrix);

impl StartLink {
    /// For so many states, which do not depend on it.
    pub fn clear(&mut self, states: usize) {
        self.0 = TrackedMatrix::zeros(states, 0);
    }

    /// For the state of this very step.
    pub fn begin(&mut self, step: &StartStep) {
        self.0.clone_from(&sensitivities(step).filtered);
    }

    /// Moves on to a later step, whose innovation the estimate takes in by `gain`.
    pub fn advance(&mut self, step: &StartStep, gain: View) {
        let Sensitivities { innovations, recombination, .. } = sensitivities(step);
        self.0 = self.0.times(recombination);
        for i in 0..gain.nrows() {
            for (sensor, &gain) in gain.row(i).iter().enumerate() {
                add_multiple(self.0.row_mut(i), innovations.row(sensor), Tracked::exact(-gain));
            }
        }
    }

    /// Keeps the elements of `delta'` that last into the next step.
    pub fn keep_staying(&mut self, step: &StartStep) {
        self.0.width = step.staying;
    }

    /// The loadings on this step's `zeta'`, and the factors of the start's rows of its `split`.
    pub fn read(&self, step: &StartStep, scales: &[f64], margin: f64) -> (Loadings, Matrix) {
        let (columns, mut loadings) =
            (&sensitivities(step).columns, Loadings::new(scales.len(), step.len()));
        let information = Some((&sensitivities(step).updated_information, 0));
        loadings.assign((&self.0, information), columns, (scales, margin), None);
        let factors = Matrix::from_fn(scales.len(), step.len(), |i, j| match j < step.staying {
            true if !step.split.as_ref().is_some_and(|split| split.has_absorbed) => 0.0,
            true if columns[j].is_undetermined() => loadings.undetermined()[(i, j)],
            true => self.0[(i, j)].value(),
            false => loadings.finite()[(i, j)],
        });
        (loadings, factors)
    }
}

pub(super) fn sensitivities(step: &StartStep) -> &Sensitivities {
    step.sensitivities.as_ref().expect("a smoother's plan has them")
}
