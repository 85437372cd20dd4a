//! A probe of the ordinary filter. It leaves `xi` as it is, and so needs no factorization.

use super::FilterPlanner;
use crate::linalg::{ViewMut, copy, mul, scale_columns};
use crate::plan::records::{FilterRecords, StepMatrices};

impl FilterPlanner<'_> {
    pub fn is_still(&self, step: usize) -> bool {
        self.model.is_probe(step) && self.prediction.start.is_none()
    }

    /// After the columns have been set up.
    pub(super) fn probe(
        &mut self,
        step: usize,
        matrices: &mut StepMatrices<ViewMut>,
        (records, index): (&mut FilterRecords, usize),
    ) {
        let ((n, m, _), basis) = (self.model.sizes(), &self.prediction.basis);
        self.model.h.load(step, &mut self.h);
        mul(records.sensing.at_mut(index), &self.h, basis);
        let (mut root, weights) = (records.innovations.roots.at_mut(index), &self.array.weights);
        scale_columns(root.columns_mut(0, n), records.sensing.at(index), |j| weights[j].sqrt());
        scale_columns(root.columns_mut(n, m), &self.noise.measurement, |j| weights[n + j].sqrt());

        copy(records.update.at_mut(index).columns_mut(0, n), basis);
        records.update.at_mut(index).columns_mut(n, m).fill(0.0);
        records.noise_gain.entries_mut(index).fill(0.0);
        matrices.hold_still();
    }
}
