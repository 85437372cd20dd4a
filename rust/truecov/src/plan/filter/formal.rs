//! What the filter says of its own error, read from the step's array.

use super::Planner;
use crate::linalg::{Basis, mul_transposed, scale_columns};
use crate::plan::records::{Ahead, Claims};

impl Planner<'_> {
    pub(super) fn claim_state(&self, claims: &mut Claims, index: usize) {
        let (Basis { weights, diffuse, .. }, values) = (&self.array, &self.state.values);
        let root = claims.roots.at_mut(index);
        let columns = values.columns(0, root.ncols());
        scale_columns(root, columns, |j| weights[j].sqrt());
        claims.set_diffuse(index, diffuse.len(), |i, j| values[(i, diffuse[j])]);
    }

    /// Goes through the pivots, whose rounding has been cleared, and not through `H U`.
    pub(super) fn claim_innovations(&mut self, ahead: &mut Ahead, index: usize) {
        self.find_mixture();
        let (n, rows, variances) = (self.scales.len(), &self.innovation, self.array.variances());
        let (mixture, pivots) = (self.mixture.columns(0, rows.len), self.array.pivots());
        mul_transposed(ahead.sensing.at_mut(index), mixture, pivots.rows(0, n));
        let sigma =
            |j| variances.get(j).filter(|d: &&f64| !d.is_infinite()).map_or(0.0, |d| d.sqrt());
        scale_columns(ahead.innovations.roots.at_mut(index), &self.mixture, sigma);
        let diffuse = || (0..rows.len).filter(|&pivot| variances[pivot].is_infinite());
        let entry = |sensor, j| diffuse().nth(j).map_or(0.0, |pivot| mixture[(sensor, pivot)]);
        ahead.innovations.set_diffuse(index, diffuse().count(), entry);
    }
}
