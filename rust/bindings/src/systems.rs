//! Continuous systems, and observability.

use numpy::{IntoPyArray, PyArray2, PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use truecov::{Discretization, Series};

use crate::arrays::{Matrices, Vectors, copy_out, vectors};
use crate::model::{Model, operations_on};
use crate::runner::{Warnings, messages, operations, raise_as, run};
use crate::series::borrow_series;

/// `F`, `Q` and `B` for each step, from `A`, `Qc`, `L` and `B`, which may be stacks.
#[pyfunction]
pub fn discretize<'py>(
    py: Python<'py>,
    matrices: [Bound<'py, PyArrayDyn<f64>>; 4],
    dt: Vec<f64>,
) -> PyResult<Vec<Matrices<'py>>> {
    let series: Vec<Series> = matrices.iter().map(borrow_series).collect::<PyResult<_>>()?;
    let (steps, (n, inputs)) = (dt.len(), series[3].shape());
    let stacks = run(py, 100.0 * operations(steps, n), None, move |monitor| {
        let mut stacks = [const { Vec::new() }; 3];
        for (step, &dt) in dt.iter().enumerate() {
            monitor.check()?;
            let [a, qc, l, b] = std::array::from_fn(|i| series[i].to_matrix(step));
            let (a, qc, l, b) = (a?, qc?, l?, b?);
            let Discretization { f, q, b, .. } =
                match truecov::discretize(&a, &qc, dt, Some(&l), Some(&b)) {
                    Ok(found) => found,
                    Err(error) if steps == 1 => return Err(error),
                    Err(error) => {
                        return Ok(Err(raise_as(&error, format!("at step {step}, {error}"))));
                    }
                };
            for (stack, matrix) in stacks.iter_mut().zip([f, q, b]) {
                stack.extend(matrix.transpose().as_slice());
            }
        }
        Ok(Ok(stacks))
    })??;
    let shaped =
        |(stack, columns): (Vec<f64>, _)| stack.into_pyarray(py).reshape((steps, n, columns));
    stacks.into_iter().zip([n, n, inputs]).map(shaped).collect()
}

type Array<'py> = Bound<'py, PyArray2<f64>>;

#[pyfunction]
pub fn observability<'py>(
    py: Python<'py>,
    model: &Model,
    progress: Option<Py<PyAny>>,
) -> PyResult<(Vectors<'py>, Array<'py>, Array<'py>, Vec<f64>, Warnings)> {
    let model = model.0.clone();
    let found = run(py, operations_on(&model), progress, move |monitor| {
        truecov::observability(&model, &monitor)
    })?;
    let (unobservable, root) = (copy_out(py, &found.unobservable)?, copy_out(py, &found.root)?);
    Ok((vectors(py, found.sigma)?, unobservable, root, found.scales, messages(&found.warnings)))
}
