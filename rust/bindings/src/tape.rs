//! Traced functions.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::runner::raise;

#[pyclass(frozen, module = "truecov._core")]
pub struct Tape(pub Arc<truecov::nonlinear::Tape>);

#[pymethods]
impl Tape {
    #[new]
    fn new(
        operations: Vec<PyBackedStr>,
        operands: PyReadonlyArray2<'_, u32>,
        constants: PyReadonlyArray1<'_, f64>,
        inputs: usize,
        outputs: usize,
    ) -> PyResult<Self> {
        let (operands, constants) = (operands.as_array(), constants.as_array());
        if operands.dim() != (operations.len(), 3) || constants.len() != operations.len() {
            return Err(PyValueError::new_err(
                "each operation needs three operands and a constant",
            ));
        }
        let instructions = operations
            .iter()
            .enumerate()
            .map(|(i, name)| (&**name, [0, 1, 2].map(|j| operands[(i, j)] as usize), constants[i]));
        truecov::nonlinear::Tape::new(instructions, inputs, outputs)
            .map(Arc::new)
            .map(Self)
            .map_err(raise)
    }

    fn evaluate<'py>(
        &self,
        points: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (py, points, (inputs, outputs)) = (points.py(), points.as_array(), self.0.shape());
        if points.ncols() != inputs {
            return Err(PyValueError::new_err(format!("each point needs {inputs} inputs")));
        }
        let results = self.0.evaluate(&Vec::from_iter(points.iter().copied()));
        results.into_pyarray(py).reshape((points.nrows(), outputs))
    }
}
