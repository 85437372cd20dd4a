//! The one driver of all mechanizations, a step at a time.

use super::Method;
use super::data::check_rows;
use super::given::{Intake, OtherRows, check_other_height};
use super::mechanizations::{self, Fault, Mechanization, Outcome, overwrite};
use super::reading::Reading;
use super::seen::Seen;
use super::stepper::{Dynamics, Sensing, Stepper};
use super::twin::{Change, Twin};
use super::witnessed::Witnessed;
use crate::linalg::{Matrix, View};
use crate::plan::{Design, Rule, Start, has_exact_sensor, state_scales};
use crate::precision::{SIX_DIGITS, is_too_large};
use crate::{Cause, Error, Gain, Model, Result, Warning};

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
/// describe an error or a warning, and for an update of [another height](Sensing) that is the first
/// such or the tallest so far. A call that fails changes nothing.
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
    intake: Intake,
    other_rows: Option<OtherRows>,
    start_columns: usize,
    step: usize,
    log_likelihood: f64,
    /// This step's measurements, with NaN for the unused, if it has had an update.
    taken: Vec<f64>,
    is_updated: bool,
    reading: Reading,
    /// Only a filter that a user steps has one. A whole run is held against the plan.
    twin: Option<Twin>,
    warnings: Vec<Warning>,
}

impl Filter {
    /// A filter at the first step, before its measurement. Where the model is constant, it may go
    /// on past the model's last step.
    pub fn new(model: &Model, options: &FilterOptions) -> Result<Self> {
        model.require_feasible_survey()?;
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
        let filter = Self::with_rule(model, options.method, &design.rule, SIX_DIGITS)?;
        let Self { mechanization, reading, .. } =
            Self::with_rule(model, options.method, &design.rule, SIX_DIGITS)?;
        let twin = Twin::new(mechanization, reading, state_scales(model)?, model.sizes().1);
        // These invert `F`, which may cost digits that no terms show.
        let inverts = matches!(filter.method, Method::Srif | Method::Information);
        let twin = if inverts { twin.suspicious() } else { twin };
        let mut filter = Self { gate, twin: Some(twin), ..filter };
        if filter.method == Method::EpochState {
            let auto = Self::with_rule(model, Method::Auto, &design.rule, SIX_DIGITS)?;
            filter.mechanization = Box::new(Witnessed {
                own: filter.mechanization,
                witness: auto.mechanization,
                readings: [filter.reading.clone(), auto.reading],
                scales: state_scales(model)?,
            });
        }
        filter.attempt(|_, _| Ok(()))?;
        Ok(filter)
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
        model.require_dense_room()?;
        let scales = if method.needs_prior() { Vec::new() } else { state_scales(model)? };
        let is_exact = method == Method::Auto && has_exact_sensor(model)?;
        let mechanization =
            mechanizations::new(method, model, considered, (&scales, is_exact), tolerance);
        let mut mechanization =
            mechanization.map_err(|fault| fault.into_error(method.title(), 0))?;
        let (mut backup, moments) = (Vec::new(), mechanization.moments());
        let start_columns =
            moments.ok().and_then(|moments| moments.start).map_or(0, |(start, _)| start.len());
        let start_columns =
            if model.restarts.is_empty() { start_columns } else { Start::capacity(model, &scales) };
        mechanization.memory(&mut |part| backup.extend_from_slice(part));
        let mut filter = Self {
            model: model.clone(),
            method,
            gate: f64::INFINITY,
            backup,
            mechanization,
            intake: Intake::new(model, start_columns),
            other_rows: None,
            start_columns,
            step: 0,
            log_likelihood: 0.0,
            taken: vec![f64::NAN; m],
            is_updated: false,
            reading: Reading::new(n, start_columns),
            twin: None,
            warnings: Vec::new(),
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
        self.reading.mean.as_slice()
    }

    /// The covariance of its error. Such a state has an infinite variance.
    pub fn cov(&self) -> &Matrix {
        &self.reading.cov
    }

    /// The log of the density of the measurements used so far.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// Reasons to doubt the estimate: the first of each cause, so far.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Takes in this step's measurements. NaN marks a missing one.
    pub fn update(&mut self, y: &[f64]) -> Result<Innovation<'_>> {
        self.update_with(y, Sensing::default())
    }

    /// The same, with some matrices in place of the model's.
    pub fn update_with(&mut self, y: &[f64], given: Sensing) -> Result<Innovation<'_>> {
        let m = self.model.sizes().1;
        let height = given.h.map_or(m, |h| h.nrows());
        check_rows(&self.model, y, (1, height), Some(self.step))?;
        if height != m {
            return self.update_other_rows(y, given);
        }
        if self.is_updated && self.intake.stepper.is_correlated {
            let requirement = "called once for each step, in a model with S".into();
            return Err(Error::Invalid { argument: "update", requirement });
        }
        if self.model.has_schedule() && self.step >= self.model.steps() {
            return Err(Error::Exhausted { argument: "available", step: self.step });
        }
        self.take_in(y, given)?;
        let Seen { y, mean, cov, used, .. } = &self.intake.seen;
        self.taken.copy_from_slice(y);
        Ok(Innovation { mean: mean.as_slice(), cov, used })
    }

    fn update_other_rows(&mut self, y: &[f64], given: Sensing) -> Result<Innovation<'_>> {
        check_other_height(&self.model, given, &self.intake.stepper)?;
        self.make_room(y.len())?;
        let mut other = self.other_rows.take().expect("room has been made");
        std::mem::swap(&mut self.intake, &mut other.intake);
        let outcome = self.take_in(y, given);
        std::mem::swap(&mut self.intake, &mut other.intake);
        let (seen, cov) = self.other_rows.insert(other).seen(y.len());
        let (mean, used) = (&seen.mean.as_slice()[..y.len()], &seen.used[..y.len()]);
        outcome.map(|()| Innovation { mean, cov, used })
    }

    /// The most rows that an update can have without allocating.
    fn room(&self) -> usize {
        self.other_rows.as_ref().map_or(self.model.sizes().1, OtherRows::room)
    }

    fn make_room(&mut self, rows: usize) -> Result<()> {
        let room = self.room();
        if self.other_rows.is_none() || rows > room {
            self.other_rows =
                Some(OtherRows::new(&self.model, rows.max(room), self.start_columns)?);
        }
        if rows > room {
            self.mechanization.make_room(rows);
            self.twin.iter_mut().for_each(|twin| twin.make_room(rows));
            self.back_up();
        }
        Ok(())
    }

    /// An update through the present intake, which may have room for more than `y`.
    fn take_in(&mut self, y: &[f64], given: Sensing) -> Result<()> {
        let Intake { given: copies, stepper, seen } = &mut self.intake;
        seen.y.fill(f64::NAN);
        for sensor in (0..y.len()).filter(|&sensor| self.model.is_available(self.step, sensor)) {
            seen.y[sensor] = y[sensor];
        }
        stepper.load_sensing(self.step, copies.take(given, y.len(), &seen.y)?)?;
        let (takes_exact, gate) = (self.method == Method::Auto, self.gate);
        let scales = self.twin.as_ref().map_or(&[][..], Twin::scales);
        let change = self
            .mechanization
            .moments()
            .and_then(|before| seen.compare(before, stepper, gate, scales));
        self.reading.loadings.has_own_rounding |= stepper.mixes_rows();
        self.attempt(|mechanization, stepper| {
            let measurements = stepper.measurements();
            if !takes_exact && measurements.variances.contains(&0.0) {
                return Err(Fault::ExactSensor);
            }
            change.and_then(|_| mechanization.update(measurements))
        })?;
        self.look_for_doubts(true);
        self.intake.seen.remember(&self.intake.stepper.d.matrix);
        self.log_likelihood += change.unwrap_or(0.0);
        self.is_updated = true;
        Ok(())
    }

    /// Moves the estimate on to the next step.
    pub fn predict(&mut self) -> Result<()> {
        self.predict_with(Dynamics::default())
    }

    /// The same, with some matrices in place of the model's.
    pub fn predict_with(&mut self, given: Dynamics) -> Result<()> {
        self.intake.stepper.load_dynamics(self.step, given, self.is_updated)?;
        self.attempt(|mechanization, stepper| mechanization.predict(stepper.transition()))?;
        (self.step, self.is_updated) = (self.step + 1, false);
        self.look_for_doubts(false);
        Ok(())
    }

    fn back_up(&mut self) {
        self.backup.clear();
        self.mechanization.memory(&mut |part| self.backup.extend_from_slice(part));
    }

    /// Changes the mechanization and reads the new estimate, or else leaves all as it was.
    fn attempt(
        &mut self,
        change: impl FnOnce(&mut dyn Mechanization, &Stepper) -> Outcome,
    ) -> Result<()> {
        self.back_up();
        let outcome =
            change(&mut *self.mechanization, &self.intake.stepper).and_then(|()| self.read());
        outcome.map_err(|fault| {
            overwrite(&mut *self.mechanization, &self.backup);
            let _ = self.read();
            match (fault, self.method) {
                (Fault::Digits, Method::Auto | Method::Ud) => {
                    let (quantity, step) = ("the estimate", self.step);
                    let largest =
                        |&a: &usize, &b: &usize| self.cov()[(a, a)].total_cmp(&self.cov()[(b, b)]);
                    let state = (0..self.mean().len()).max_by(largest).unwrap_or(0);
                    Error::Overflow { quantity, state: self.model.states()[state].clone(), step }
                }
                _ => fault.into_error(self.method.title(), self.step),
            }
        })
    }

    fn read(&mut self) -> Outcome {
        let moments = self.mechanization.moments()?;
        if self.twin.is_some() {
            self.reading.take_ordinary_sigmas(&moments.spread);
        }
        self.reading.take(moments)
    }

    /// After a call that has succeeded.
    fn look_for_doubts(&mut self, is_update: bool) {
        let Self { twin: Some(twin), model, reading, intake, .. } = self else { return };
        let Intake { stepper, seen, .. } = &*intake;
        let change = match is_update {
            true => Change::Update(stepper.measurements()),
            false => Change::Prediction(stepper.transition()),
        };
        let differing = twin.follow(change, &self.backup, reading).or(reading.swamped);
        let is_large =
            |&i: &usize| is_too_large(reading.mean[i], reading.cov[(i, i)], || twin.scales()[i]);
        let (state, sensor) = (|i: usize| &model.states()[i], |i: usize| stepper.sensor_name(i));
        for (cause, name) in [
            (Cause::VastUncertainty, differing.map(state).or(seen.swamped.map(sensor))),
            (
                Cause::LargeEstimate,
                (0..reading.mean.len()).find(is_large).map(state).or(seen.dwarfed.map(sensor)),
            ),
            (Cause::Contradiction, seen.contradicted.map(sensor)),
        ] {
            if let Some(name) =
                name.filter(|_| self.warnings.iter().all(|known| known.cause != cause))
            {
                self.warnings.push(Warning::new(cause, name, self.step));
            }
        }
    }

    pub(super) fn rounding(&self) -> Option<View<'_>> {
        self.mechanization.rounding()
    }

    /// All that has changed since the filter was made. Only this version of the crate can restore it.
    #[doc(hidden)]
    pub fn save(&mut self) -> Vec<f64> {
        // One number says whether the step is updated, and how many more rows there is room for.
        let marks = usize::from(self.is_updated) + 2 * (self.room() - self.model.sizes().1);
        let mut saved = vec![self.step as f64, self.log_likelihood, marks as f64];
        self.mechanization.memory(&mut |part| saved.extend_from_slice(part));
        let Stepper { h, r, d, .. } = &self.intake.stepper;
        let parts = [&self.taken, h.matrix.as_slice(), r.matrix.as_slice(), d.matrix.as_slice()];
        saved.extend(parts.into_iter().flatten().chain(&self.intake.seen.last));
        saved
    }

    /// Takes up where a filter of the same model and options was saved.
    #[doc(hidden)]
    pub fn restore(&mut self, saved: &[f64]) -> Result<()> {
        let ((n, m, _), marks) = (self.model.sizes(), saved.get(2).map_or(0, |&own| own as usize));
        if marks > 1 {
            self.make_room(m.saturating_add(marks / 2))?;
        }
        let (angles, expected, mut rest) = (self.intake.seen.last.len(), self.save().len(), saved);
        let wrong_length =
            Error::Length { argument: "the saved filter", expected, found: saved.len() };
        let memory =
            saved.len().checked_sub(3 + m * (2 + n + m) + angles).ok_or(wrong_length.clone())?;
        let [head, memory, taken, h, r, d, last] = [3, memory, m, m * n, m * m, m, angles]
            .map(|count| rest.split_off(..count).expect("the length was checked"));
        let mut fits = true;
        let outcome = self.attempt(|mechanization, _| {
            fits = overwrite(mechanization, memory).is_some_and(<[f64]>::is_empty);
            if fits { Ok(()) } else { Err(Fault::Digits) }
        });
        if fits { outcome } else { Err(wrong_length) }?;
        let (step, given) =
            (head[0] as usize, |entries, columns| Some(View::from_slice(entries, m, columns)));
        // The model's own `R` comes with its white sources.
        let is_own = self.model.r.steps().is_none_or(|len| step < len)
            && self.model.r.to_matrix(step)?.as_slice() == r;
        let r = given(r, m).filter(|_| !is_own);
        self.intake.stepper.load_sensing(step, Sensing { h: given(h, n), r, d: given(d, 1) })?;
        self.intake.stepper.select(taken);
        self.twin.iter_mut().for_each(Twin::stop);
        self.taken.copy_from_slice(taken);
        self.intake.seen.last.copy_from_slice(last);
        (self.step, self.log_likelihood, self.is_updated) = (step, head[1], marks % 2 == 1);
        Ok(())
    }
}

impl std::fmt::Debug for Filter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Filter");
        fields.field("method", &self.method).field("step", &self.step).finish_non_exhaustive()
    }
}
