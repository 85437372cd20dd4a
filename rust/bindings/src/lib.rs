//! The private extension module `truecov._core`: views in, arrays out, errors and interrupts.

mod analysis;
mod arrays;
mod estimation;
mod filter;
mod form;
mod gain;
mod linalg;
mod model;
mod nonlinear;
mod options;
mod radius;
mod runner;
mod series;
mod simulation;
mod system;
mod systems;
mod tape;
mod text;

#[pyo3::pymodule(name = "_core")]
mod extension {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::analysis::{analyze_budget, analyze_each, analyze_form, consider_form};
    #[pymodule_export]
    use crate::model::{Model, Pair};
    #[pymodule_export]
    use crate::options::Options;
    #[pymodule_export]
    use crate::radius::radii;
    #[pymodule_export]
    use crate::series::Series;
    #[pymodule_export]
    use crate::simulation::{Job, simulate};

    #[pymodule_export]
    use crate::estimation::{
        VariableOrder, estimate, fixed_lag, fixed_point, process_noise, steady_state,
    };
    #[pymodule_export]
    use crate::filter::Filter;
    #[pymodule_export]
    use crate::linalg::{
        has_room, rank_one_update, triangularize, ud_factors, weighted_gram_schmidt,
    };

    #[pymodule_export]
    use crate::nonlinear::{Setup, estimate_extended};
    #[pymodule_export]
    use crate::system::System;
    #[pymodule_export]
    use crate::systems::{discretize, observability};
    #[pymodule_export]
    use crate::tape::Tape;
    #[pymodule_export]
    use crate::text::csv_lines;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        module.add("INSTRUCTION_SET", truecov::linalg::InstructionSet::default().name())
    }
}
