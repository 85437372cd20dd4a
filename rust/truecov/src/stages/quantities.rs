//! The quantities that one stage reports: the states, the outputs, or the innovations.

use super::{Outputs, Stage};
use crate::linalg::{Matrix, View, mul};
use crate::{Model, Result, Series};

/// A sigma below this share of its quantity's rounding scale cannot be told from rounding.
pub(crate) const NEGLIGIBLE: f64 = 1e-13;

#[derive(Clone, Copy)]
pub(crate) struct Quantities<'a> {
    pub stage: Stage,
    pub names: &'a [String],
    model: &'a Model,
    /// The quantities in terms of the states, unless they are the states.
    matrix: Option<&'a Series>,
}

impl<'a> Quantities<'a> {
    pub fn all(model: &'a Model, outputs: Option<&'a Outputs>, smooth: bool) -> Result<Vec<Self>> {
        outputs.map(|outputs| outputs.check_against(model)).transpose()?;
        let quantities = |stage| {
            let (names, matrix) = match (stage, outputs) {
                (Stage::Innovations, _) => (model.sensors(), Some(&model.h)),
                (_, Some(outputs)) => (&*outputs.names, Some(&outputs.matrix)),
                (_, None) => (model.states(), None),
            };
            Self { stage, names, model, matrix }
        };
        Ok(Stage::all(smooth).map(quantities).collect())
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The matrix that the plan's and the truth's rows must still be multiplied by.
    pub fn outputs(&self) -> Option<&'a Series> {
        self.matrix.filter(|_| self.stage != Stage::Innovations)
    }

    pub fn is_absent(&self, step: usize, element: usize) -> bool {
        self.stage == Stage::Innovations && !self.model.is_available(step, element)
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

/// Takes rows that stand for states to rows that stand for the outputs, if there are any.
pub(crate) struct Projection {
    matrix: Matrix,
    rows: Matrix,
}

impl Projection {
    pub fn new(quantities: &Quantities, most_columns: usize) -> Self {
        let (rows, states) = quantities.outputs().map_or((0, 0), Series::shape);
        Self { matrix: Matrix::zeros(rows, states), rows: Matrix::zeros(rows, most_columns) }
    }

    pub fn apply<'a>(
        &'a mut self,
        quantities: &Quantities,
        step: usize,
        rows: View<'a>,
    ) -> View<'a> {
        let Some(outputs) = quantities.outputs() else { return rows };
        outputs.load(step, &mut self.matrix);
        mul(self.rows.columns_mut(0, rows.ncols()), &self.matrix, rows);
        self.rows.columns(0, rows.ncols())
    }
}
