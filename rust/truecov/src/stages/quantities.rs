//! The quantities that one stage reports: the states, the outputs, or the innovations.

use super::{Guard, Stage};
use crate::Series;
use crate::linalg::{Matrix, View, add_mul, copy, mul};
use crate::plan::{FormalCovariance, Kept};
use crate::precision::{NEGLIGIBLE, yardstick};

#[derive(Clone, Copy)]
pub(crate) struct Quantities<'a> {
    pub stage: Stage,
    pub names: &'a [String],
    pub guard: &'a Guard,
    /// The quantities in terms of the states, unless they are the states.
    matrix: Option<&'a Series>,
}

impl<'a> Quantities<'a> {
    pub fn all(guard: &'a Guard, smooth: bool) -> Vec<Self> {
        let (model, outputs) = (&guard.problem.model, guard.outputs.as_ref());
        let quantities = |stage| {
            let (names, matrix) = match (stage, outputs) {
                (Stage::Innovations, _) => (model.sensors(), Some(&model.h)),
                (_, Some(outputs)) => (&*outputs.names, Some(&outputs.matrix)),
                (_, None) => (model.states(), None),
            };
            Self { stage, names, guard, matrix }
        };
        Stage::all(smooth).map(quantities).collect()
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The matrix that the plan's and the truth's rows must still be multiplied by.
    pub fn outputs(&self) -> Option<&'a Series> {
        self.matrix.filter(|_| self.stage != Stage::Innovations)
    }

    pub fn is_absent(&self, step: usize, element: usize) -> bool {
        self.stage == Stage::Innovations && !self.guard.problem.model.is_available(step, element)
    }

    /// The natural scale of each quantity.
    pub fn scales(&self, step: usize, scales: &mut [f64]) {
        self.uncancelled(step, &self.guard.problem.scales, scales);
    }

    /// The most that a formal sigma exceeds the one to which the true error must be right. `errors`
    /// gives the formal sigma and the true RMS of a quantity, at a position in the result.
    pub fn magnification(&self, kept: Kept, errors: impl Fn(usize, usize) -> (f64, f64)) -> f64 {
        let (slots, mut scales) =
            (kept.below(self.guard.problem.model.steps()), vec![0.0; self.len()]);
        let mut largest = 1.0_f64;
        // What a vast prior leaves lasts, so a few steps show it.
        for slot in (0..slots).rev().step_by(slots.div_ceil(16)) {
            self.scales(slot * kept.every, &mut scales);
            for (i, &scale) in scales.iter().enumerate() {
                let (sigma, rms) = errors(slot, i);
                if sigma.is_normal() {
                    largest = largest.max(sigma / yardstick(rms, sigma, scale));
                }
            }
        }
        largest
    }

    /// The magnitude of each quantity, from those of the states, if none of its terms cancel.
    pub fn uncancelled(&self, step: usize, of_states: &[f64], magnitudes: &mut [f64]) {
        let Some(matrix) = self.matrix else { return magnitudes.copy_from_slice(of_states) };
        for (row, magnitude) in magnitudes.iter_mut().enumerate() {
            let terms = matrix.row(step, row).iter().zip(of_states);
            *magnitude =
                terms.filter(|(c, _)| **c != 0.0).map(|(c, magnitude)| c.abs() * magnitude).sum();
        }
    }
}

/// What the start adds to some rows: `loadings * zeta`.
#[derive(Clone, Copy)]
pub(crate) struct StartTerm<'a> {
    loadings: View<'a>,
    zeta: View<'a>,
}

impl<'a> StartTerm<'a> {
    /// If the start lasts at this stage.
    #[inline]
    pub fn new(formal: FormalCovariance<'a>, zeta: impl FnOnce() -> View<'a>) -> Option<Self> {
        formal.start.map(|start| Self { loadings: start.finite(), zeta: zeta() })
    }
}

/// Takes rows that stand for states to rows that stand for the outputs, if there are any, and adds
/// the start's term.
pub(crate) struct Projection {
    matrix: Matrix,
    rows: Matrix,
}

impl Projection {
    pub fn new(quantities: &Quantities, most_columns: usize) -> Self {
        let (rows, states) = quantities.outputs().map_or((0, 0), Series::shape);
        let height =
            if quantities.guard.problem.start_columns > 0 { quantities.len() } else { rows };
        Self { matrix: Matrix::zeros(rows, states), rows: Matrix::zeros(height, most_columns) }
    }

    pub fn apply<'a>(
        &'a mut self,
        quantities: &Quantities,
        step: usize,
        rows: View<'a>,
        start: Option<StartTerm>,
    ) -> View<'a> {
        match (quantities.outputs(), start) {
            (None, None) => return rows,
            (None, Some(_)) => copy(self.rows.columns_mut(0, rows.ncols()), rows),
            (Some(outputs), _) => {
                outputs.load(step, &mut self.matrix);
                mul(self.rows.columns_mut(0, rows.ncols()), &self.matrix, rows);
            }
        }
        let Some(StartTerm { loadings, zeta }) = start else {
            return self.rows.columns(0, rows.ncols());
        };
        self.rows.columns_range_mut(rows.ncols()..zeta.ncols()).fill(0.0);
        add_mul(
            self.rows.columns_mut(0, zeta.ncols()),
            loadings.columns_range(..),
            zeta.columns_range(..),
        );
        // What an exact sensor fixes is left as the rounding of the two parts, which cancel in it.
        for i in (0..loadings.nrows()).filter(|_| quantities.guard.problem.has_exact_sensor) {
            let terms: f64 =
                loadings.row(i).iter().zip(zeta.row_iter()).map(|(a, b)| a.abs() * b.amax()).sum();
            if self.rows.view((i, 0), (1, zeta.ncols())).amax() < NEGLIGIBLE * terms {
                self.rows.fill_row(i, 0.0);
            }
        }
        self.rows.columns(0, zeta.ncols())
    }
}
