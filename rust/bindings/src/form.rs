//! A consider form as a dict by the paper's symbols: a matrix, or a list with one for each step.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use truecov::linalg::Matrix;
use truecov::{ConsiderForm, ConsiderMeasurement, ConsiderTransition};

use crate::arrays::{copy_in, copy_out};

pub fn from_python(form: &Bound<'_, PyAny>) -> PyResult<ConsiderForm> {
    let matrix = |value: Bound<'_, PyAny>| -> PyResult<Matrix> {
        form.py().check_signals()?;
        Ok(copy_in(&value.extract::<PyReadonlyArray2<f64>>()?))
    };
    let at = |name: &str, step: usize| matrix(form.get_item(name)?.get_item(step)?);
    let measurement = |k| Ok(ConsiderMeasurement { h_c: at("H_c", k)?, b_y: at("b_y", k)? });
    let transition = |k| {
        Ok(ConsiderTransition {
            phi_c: at("Phi_c", k)?,
            gamma_cc: at("Gamma_cc", k)?,
            gamma_xc: at("Gamma_xc", k)?,
            b_x: at("b_x", k)?,
            s_wc: at("S_wc", k)?,
            b_w: at("b_w", k)?,
        })
    };
    Ok(ConsiderForm {
        s_xc0: matrix(form.get_item("S_xc0")?)?,
        b_c0: matrix(form.get_item("b_c0")?)?,
        measurements: (0..form.get_item("H_c")?.len()?)
            .map(measurement)
            .collect::<PyResult<_>>()?,
        transitions: (0..form.get_item("Phi_c")?.len()?)
            .map(transition)
            .collect::<PyResult<_>>()?,
    })
}

pub fn to_python<'py>(py: Python<'py>, form: &ConsiderForm) -> PyResult<Bound<'py, PyDict>> {
    fn set_each<T>(
        dict: &Bound<'_, PyDict>,
        name: &str,
        steps: &[T],
        part: fn(&T) -> &Matrix,
    ) -> PyResult<()> {
        let arrays = steps.iter().map(|step| {
            dict.py().check_signals()?;
            copy_out(dict.py(), part(step))
        });
        dict.set_item(name, arrays.collect::<PyResult<Vec<_>>>()?)
    }
    let dict = PyDict::new(py);
    dict.set_item("S_xc0", copy_out(py, &form.s_xc0)?)?;
    dict.set_item("b_c0", copy_out(py, &form.b_c0)?)?;
    set_each(&dict, "H_c", &form.measurements, |step| &step.h_c)?;
    set_each(&dict, "b_y", &form.measurements, |step| &step.b_y)?;
    set_each(&dict, "Phi_c", &form.transitions, |step| &step.phi_c)?;
    set_each(&dict, "Gamma_cc", &form.transitions, |step| &step.gamma_cc)?;
    set_each(&dict, "Gamma_xc", &form.transitions, |step| &step.gamma_xc)?;
    set_each(&dict, "b_x", &form.transitions, |step| &step.b_x)?;
    set_each(&dict, "S_wc", &form.transitions, |step| &step.s_wc)?;
    set_each(&dict, "b_w", &form.transitions, |step| &step.b_w)?;
    Ok(dict)
}
