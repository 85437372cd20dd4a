//! The options that the analysis and the Monte Carlo share.

use std::num::NonZero;

use pyo3::prelude::*;
use truecov::{Keep, Monitor, Outputs};

use crate::gain::{GainSpec, to_gain};
use crate::runner::raise;
use crate::series::Series;

#[pyclass(frozen, module = "truecov._core")]
pub struct Options(truecov::Options);

#[pymethods]
impl Options {
    #[new]
    fn new(
        gain: GainSpec,
        smooth: bool,
        outputs: Option<(Vec<String>, Series)>,
        keeps_all: bool,
        every: NonZero<usize>,
        threads: Option<NonZero<usize>>,
    ) -> PyResult<Self> {
        let mut options = truecov::Options::default();
        (options.smooth, options.every, options.threads) = (smooth, every, threads);
        options.gain = to_gain(gain)?;
        options.keep = if keeps_all { Keep::Full } else { Keep::Diagonal };
        if let Some((names, matrix)) = outputs {
            options.outputs = Some(Outputs::new(names, matrix.0).map_err(raise)?);
        }
        Ok(Self(options))
    }
}

impl Options {
    /// Makes work that takes options into work that takes its monitor.
    pub fn bind<T, Work: FnOnce(&truecov::Options) -> T + Send>(
        &self,
        work: Work,
    ) -> impl FnOnce(Monitor) -> T + Send + use<T, Work> {
        let mut options = self.0.clone();
        move |monitor| {
            options.monitor = monitor;
            work(&options)
        }
    }
}
