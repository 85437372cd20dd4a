//! The options that the analysis and the Monte Carlo share.

use std::num::NonZero;

use pyo3::prelude::*;
use truecov::{Control, Keep, Monitor, Outputs};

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
        outputs: Option<(Vec<String>, Series, Vec<String>)>,
        added: (Option<usize>, Option<Series>),
        keeps_all: bool,
        every: NonZero<usize>,
        threads: Option<NonZero<usize>>,
    ) -> PyResult<Self> {
        let mut options = truecov::Options::default();
        (options.smooth, options.every, options.threads) = (smooth, every, threads);
        options.gain = to_gain(gain)?;
        options.keep = if keeps_all { Keep::Full } else { Keep::Diagonal };
        let (target, control) = added;
        options.target = target;
        // A gain without rows stands for the open loop.
        options.control = control.map(|gain| match gain.0.shape() {
            (0, _) => Control::OpenLoop,
            _ => Control::Gain(gain.0),
        });
        if let Some((names, matrix, true_states)) = outputs {
            let outputs = Outputs::new(names, matrix.0).map_err(raise)?;
            options.outputs = Some(outputs.with_true_states(true_states));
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
