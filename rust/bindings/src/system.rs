//! The functions of a nonlinear system: traced ones, and those that call back into Python.

use std::sync::Arc;

use numpy::{PyArrayMethods, PyReadonlyArray2, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::Error;
use truecov::nonlinear::{Function, Integration, Term, Wired};

use crate::model::Model;
use crate::series::Series;
use crate::tape::Tape;

#[derive(FromPyObject)]
enum FunctionSpec<'py> {
    /// For the values, for those and the derivatives, and the pattern of the derivatives.
    Traced(PyRef<'py, Tape>, PyRef<'py, Tape>, Vec<(usize, usize)>),
    /// It takes the points as rows, and the arguments to differentiate by.
    Called(Py<PyAny>),
}

/// The function, its nominal arguments, the terms, the row of each result, and its offset.
type WiredSpec<'py> =
    (FunctionSpec<'py>, Series, Vec<(usize, usize, [f64; 4])>, Vec<Option<usize>>, Series);

#[pyclass(frozen, from_py_object, module = "truecov._core")]
#[derive(Clone)]
pub struct System(pub truecov::nonlinear::System);

#[pymethods]
impl System {
    #[new]
    fn new(
        functions: [WiredSpec; 2],
        times: Vec<f64>,
        integration: Option<(f64, Vec<f64>, Vec<f64>)>,
        replaced: Option<&Model>,
    ) -> Self {
        let integration = integration.map(|(tolerance, scales, pieces)| Integration {
            tolerance,
            scales,
            pieces,
        });
        let replaced = replaced.map(|own| own.0.clone());
        Self(truecov::nonlinear::System::wired(functions.map(wired), &times, integration, replaced))
    }
}

fn wired((function, Series(nominal), terms, rows, Series(offset)): WiredSpec) -> Wired {
    let function = match function {
        FunctionSpec::Traced(values, with_jacobian, pattern) => Function::Traced {
            values: values.0.clone(),
            with_jacobian: with_jacobian.0.clone(),
            pattern: pattern.into(),
        },
        FunctionSpec::Called(function) => called(function, 1 + nominal.shape().0),
    };
    let term = |(argument, state, [first, slope, decay, frequency]): (_, _, [f64; 4])| Term {
        argument,
        state,
        first,
        slope,
        decay,
        frequency,
    };
    Wired { function, nominal, terms: terms.into_iter().map(term).collect(), rows, offset }
}

fn called(function: Py<PyAny>, width: usize) -> Function {
    let callback = move |points: &[f64], by: &[usize], found: &mut [f64]| {
        let call = |py: Python<'_>| {
            let points = points.to_pyarray(py).reshape((points.len() / width, width))?;
            let results = function.bind(py).call1((points, by))?;
            let results: PyReadonlyArray2<f64> = results.extract()?;
            if results.as_array().len() != found.len() {
                return Err(PyValueError::new_err("a function has given other sizes than before"));
            }
            found.iter_mut().zip(results.as_array()).for_each(|(to, from)| *to = *from);
            Ok(())
        };
        // An abandoned call may outlast the interpreter.
        let outcome: PyResult<()> = Python::try_attach(call).ok_or(Error::Cancelled)?;
        outcome.map_err(|error| Error::function(0, error.into()))
    };
    Function::Called { callback: Arc::new(callback), is_exact: false }
}
