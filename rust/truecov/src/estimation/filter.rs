//! The one driver of all mechanizations, a step at a time.

use super::Method;
use super::data::check_measurements;
use super::mechanizations::{self, Fault, Mechanization, Outcome, read};
use super::seen::Seen;
use super::stepper::{Dynamics, Sensing, Stepper};
use crate::linalg::{Matrix, View};
use crate::plan::{Design, Rule};
use crate::{Error, Gain, Model, Result};

/// The share of a variance that rounding may reach before a filter gives up.
pub(super) const SIX_DIGITS: f64 = 1e-6;

/// How a [`Filter`] works.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FilterOptions {
    /// The filter's algorithm.
    pub method: Method,
    /// [`Gain::Kalman`], or [`Gain::Schmidt`], which runs by [`Method::Ud`].
    pub gain: Gain,
    /// Leaves out a measurement that is more than this many sigmas from its prediction.
    pub gate: Option<f64>,
}

/// What an update saw. A sensor without a value has NaN, and one whose prediction is undetermined
/// has an infinite variance.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Innovation<'a> {
    /// Each measurement minus its prediction.
    pub mean: &'a [f64],
    /// The covariance of that.
    pub cov: &'a Matrix,
    /// Which measurements were there, and passed the gate.
    pub used: &'a [bool],
}

/// A filter that takes one measurement at a time. It allocates nothing after it is made, except to
/// describe an error. A call that fails changes nothing.
///
/// ```
/// use truecov::{Filter, FilterOptions, Model};
///
/// let model = Model::builder(1).f(1.0).q(1.0).h(1.0).r(1.0).p0(1.0).build()?;
/// let mut filter = Filter::new(&model, &FilterOptions::default())?;
/// for y in [1.0, 2.0] {
///     filter.update(&[y])?;
///     filter.predict()?;
/// }
/// filter.update(&[3.0])?;
/// assert!((filter.mean()[0] - 31.0 / 13.0).abs() < 1e-15);
/// # Ok::<(), truecov::Error>(())
/// ```
pub struct Filter {
    model: Model,
    method: Method,
    gate: f64,
    mechanization: Box<dyn Mechanization>,
    backup: Vec<f64>,
    stepper: Stepper,
    step: usize,
    log_likelihood: f64,
    /// This step's measurements, with NaN for the unused, if it has had an update.
    taken: Vec<f64>,
    is_updated: bool,
    mean: Matrix,
    cov: Matrix,
    seen: Seen,
}

impl Filter {
    /// A filter at the first step, before its measurement. Where the model is constant, it may go
    /// on past the model's last step.
    pub fn new(model: &Model, options: &FilterOptions) -> Result<Self> {
        let design = Design::new(&options.gain, model)?;
        if !design.copied.is_empty() || matches!(design.rule, Rule::Fixed { .. }) {
            let (estimator, obstacle) = ("a step-by-step filter", "this gain".into());
            return Err(Error::Unsuitable { estimator, obstacle, alternative: "estimate" });
        }
        let gate = options.gate.unwrap_or(f64::INFINITY);
        if gate.is_nan() || gate <= 0.0 {
            let requirement = format!("a positive number of sigmas, not {gate}");
            return Err(Error::Invalid { argument: "gate", requirement });
        }
        Ok(Self { gate, ..Self::with_rule(model, options.method, &design.rule, SIX_DIGITS)? })
    }

    pub(super) fn with_rule(
        model: &Model,
        method: Method,
        rule: &Rule,
        tolerance: f64,
    ) -> Result<Self> {
        let (method, considered) = match (rule, method) {
            (Rule::Kalman, _) => (method, &[][..]),
            (Rule::Schmidt(considered), Method::Ud | Method::Auto) => (Method::Ud, &considered[..]),
            (_, _) => {
                let is_fixed = matches!(rule, Rule::Fixed { .. });
                let alternative =
                    if is_fixed { "method \"auto\"" } else { "method \"ud\" or \"auto\"" };
                let (estimator, obstacle) = (method.title(), "this gain".into());
                return Err(Error::Unsuitable { estimator, obstacle, alternative });
            }
        };
        let (n, m, _) = model.sizes();
        let mechanization = mechanizations::new(method, model, considered, tolerance);
        let mut mechanization =
            mechanization.map_err(|fault| fault.into_error(method.title(), 0))?;
        let mut filter = Self {
            model: model.clone(),
            method,
            gate: f64::INFINITY,
            backup: mechanization.memory().to_vec(),
            mechanization,
            stepper: Stepper::new(model),
            step: 0,
            log_likelihood: 0.0,
            taken: vec![f64::NAN; m],
            is_updated: false,
            mean: Matrix::zeros(n, 1),
            cov: Matrix::zeros(n, n),
            seen: Seen::new(n, m),
        };
        filter.attempt(|_, _| Ok(()))?;
        Ok(filter)
    }

    /// The step that the estimate is about.
    pub fn step(&self) -> usize {
        self.step
    }

    /// The estimate. It is NaN for a state that the data do not yet determine.
    pub fn mean(&self) -> &[f64] {
        self.mean.as_slice()
    }

    /// The covariance of its error. Such a state has an infinite variance.
    pub fn cov(&self) -> &Matrix {
        &self.cov
    }

    /// The log of the density of the measurements used so far.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// Takes in this step's measurements. NaN marks a missing one.
    pub fn update(&mut self, y: &[f64]) -> Result<Innovation<'_>> {
        self.update_with(y, Sensing::default())
    }

    /// The same, with some matrices in place of the model's.
    pub fn update_with(&mut self, y: &[f64], given: Sensing) -> Result<Innovation<'_>> {
        check_measurements(&self.model, y, 1, Some(self.step))?;
        if self.is_updated && self.stepper.is_correlated {
            let requirement = "called once for each step, in a model with S".into();
            return Err(Error::Invalid { argument: "update", requirement });
        }
        if self.model.has_schedule() && self.step >= self.model.steps() {
            return Err(Error::Exhausted { argument: "available", step: self.step });
        }
        self.stepper.load_sensing(self.step, given)?;
        for (sensor, (to, &value)) in self.seen.y.iter_mut().zip(y).enumerate() {
            *to = if self.model.is_available(self.step, sensor) { value } else { f64::NAN };
        }
        let (takes_exact, gate) = (self.method == Method::Auto, self.gate);
        let change = self
            .mechanization
            .moments()
            .and_then(|before| self.seen.compare(before, &mut self.stepper, gate));
        self.attempt(|mechanization, stepper| {
            let measurements = stepper.measurements();
            if !takes_exact && measurements.variances.contains(&0.0) {
                return Err(Fault::ExactSensor);
            }
            change.and_then(|_| mechanization.update(measurements))
        })?;
        self.log_likelihood += change.unwrap_or(0.0);
        self.taken.copy_from_slice(&self.seen.y);
        self.is_updated = true;
        Ok(Innovation {
            mean: self.seen.mean.as_slice(),
            cov: &self.seen.cov,
            used: &self.seen.used,
        })
    }

    /// Moves the estimate on to the next step.
    pub fn predict(&mut self) -> Result<()> {
        self.predict_with(Dynamics::default())
    }

    /// The same, with some matrices in place of the model's.
    pub fn predict_with(&mut self, given: Dynamics) -> Result<()> {
        self.stepper.load_dynamics(self.step, given, self.is_updated)?;
        self.attempt(|mechanization, stepper| mechanization.predict(stepper.transition()))?;
        (self.step, self.is_updated) = (self.step + 1, false);
        Ok(())
    }

    /// Changes the mechanization and reads the new estimate, or else leaves all as it was.
    fn attempt(
        &mut self,
        change: impl FnOnce(&mut dyn Mechanization, &Stepper) -> Outcome,
    ) -> Result<()> {
        self.backup.copy_from_slice(self.mechanization.memory());
        let outcome = change(&mut *self.mechanization, &self.stepper).and_then(|()| self.read());
        outcome.map_err(|fault| {
            self.mechanization.memory().copy_from_slice(&self.backup);
            let _ = self.read();
            match (fault, self.method) {
                (Fault::Digits, Method::Auto | Method::Ud) => {
                    let (quantity, step) = ("the estimate", self.step);
                    let largest =
                        |&a: &usize, &b: &usize| self.cov[(a, a)].total_cmp(&self.cov[(b, b)]);
                    let state = (0..self.mean.len()).max_by(largest).unwrap_or(0);
                    Error::Overflow { quantity, state: self.model.states()[state].clone(), step }
                }
                _ => fault.into_error(self.method.title(), self.step),
            }
        })
    }

    fn read(&mut self) -> Outcome {
        read(self.mechanization.moments()?, (&mut self.mean).into(), (&mut self.cov).into())
    }

    pub(super) fn rounding(&self) -> Option<View<'_>> {
        self.mechanization.rounding()
    }

    /// All that has changed since the filter was made. Only this version of the crate can restore it.
    #[doc(hidden)]
    pub fn save(&mut self) -> Vec<f64> {
        let Stepper { h, r, d, .. } = &self.stepper;
        let head = [self.step as f64, self.log_likelihood, f64::from(self.is_updated)];
        let parts = [&self.taken, h.matrix.as_slice(), r.matrix.as_slice(), d.matrix.as_slice()];
        [&head[..], self.mechanization.memory()]
            .into_iter()
            .chain(parts)
            .flatten()
            .copied()
            .collect()
    }

    /// Takes up where a filter of the same model and options was saved.
    #[doc(hidden)]
    pub fn restore(&mut self, saved: &[f64]) -> Result<()> {
        let ((n, m, _), expected) = (self.model.sizes(), self.save().len());
        if saved.len() != expected {
            return Err(Error::Length {
                argument: "the saved filter",
                expected,
                found: saved.len(),
            });
        }
        let mut rest = saved;
        let [head, memory, taken, h, r, d] = [3, self.backup.len(), m, m * n, m * m, m]
            .map(|count| rest.split_off(..count).expect("the length was checked"));
        let given = |entries, columns| Some(View::from_slice(entries, m, columns));
        self.stepper.load_sensing(0, Sensing { h: given(h, n), r: given(r, m), d: given(d, 1) })?;
        self.stepper.select(taken);
        self.attempt(|mechanization, _| {
            mechanization.memory().copy_from_slice(memory);
            Ok(())
        })?;
        self.taken.copy_from_slice(taken);
        (self.step, self.log_likelihood, self.is_updated) =
            (head[0] as usize, head[1], head[2] != 0.0);
        Ok(())
    }
}

impl std::fmt::Debug for Filter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Filter");
        fields.field("method", &self.method).field("step", &self.step).finish_non_exhaustive()
    }
}
