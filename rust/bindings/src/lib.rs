//! The private extension module `truecov._core`: views in, arrays out, errors and interrupts.

mod arrays;
mod calls;
mod form;
mod model;
mod runner;

#[pyo3::pymodule(name = "_core")]
mod extension {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::calls::{analyze, analyze_form, consider_form, monte_carlo, simulate};
    #[pymodule_export]
    use crate::model::{Model, Pair};

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        module.add("INSTRUCTION_SET", truecov::linalg::InstructionSet::default().name())
    }
}
