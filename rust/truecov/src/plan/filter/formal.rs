//! What the filter says of its own error, read from the step's array.

use super::FilterPlanner;
use crate::linalg::{Basis, mul_transposed, scale_columns};
use crate::plan::records::{FilterRecords, FormalCovariances};

impl FilterPlanner<'_> {
    pub(super) fn record_formal_state(&self, formals: &mut FormalCovariances, index: usize) {
        let (Basis { weights, undetermined, .. }, values) = (&self.array, &self.state.values);
        let root = formals.roots.at_mut(index);
        let columns = values.columns(0, root.ncols());
        scale_columns(root, columns, |j| weights[j].sqrt());
        formals.set_undetermined(index, undetermined.len(), |i, j| values[(i, undetermined[j])]);
    }

    /// Goes through the pivots, whose rounding has been cleared, and not through `H U`.
    pub(super) fn record_formal_innovations(&mut self, records: &mut FilterRecords, index: usize) {
        self.find_mixture();
        let (n, rows, variances) = (self.scales.len(), &self.innovation, self.array.variances());
        let (mixture, pivots) = (self.mixture.columns(0, rows.len), self.array.pivots());
        mul_transposed(records.sensing.at_mut(index), mixture, pivots.rows(0, n));
        let sigma =
            |j| variances.get(j).filter(|d: &&f64| !d.is_infinite()).map_or(0.0, |d| d.sqrt());
        let (mut root, m) = (records.innovations.roots.at_mut(index), self.mixture.ncols());
        scale_columns(root.columns_mut(0, m), &self.mixture, sigma);
        root.columns_range_mut(m..).fill(0.0);
        let undetermined = || (0..rows.len).filter(|&pivot| variances[pivot].is_infinite());
        let entry = |sensor, j| undetermined().nth(j).map_or(0.0, |pivot| mixture[(sensor, pivot)]);
        records.innovations.set_undetermined(index, undetermined().count(), entry);
    }
}
