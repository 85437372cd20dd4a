//! The extended Kalman filter of each trial of a tile.
//!
//! Noise that a sensor shares with another, or with the process, is estimated within a step as
//! further elements before the states. The sensors are then independent, so each trial can take them
//! one at a time and leave out those that it lacks.

use super::doubts::Doubts;
use super::evaluator::Evaluator;
use super::exact::Exactness;
use super::factors::{Factors, Sums, reciprocal};
use super::lanes::{Lanes, dot, vectorized, weighted_squares};
use super::script::{Script, Step, row_of};
use super::smoother::Record;
use crate::Result;
use crate::model::initial_root;

/// All that a filter carries from step to step.
#[derive(Clone)]
pub(super) struct Belief {
    /// Of the shared noise, and then of the states.
    pub mean: Vec<Lanes>,
    pub factors: Factors,
    /// NaN in the lanes that are no trials or have failed, and else zero.
    pub spoilt: Lanes,
}

/// One step's measurements. Each list has an entry for each sensor that reports.
#[derive(Clone)]
pub(super) struct Measurements {
    pub values: Vec<Lanes>,
    /// 1 in the lanes that have the measurement, and else 0.
    pub made: Vec<Lanes>,
    /// The same for those that have passed the gate too.
    pub used: Vec<Lanes>,
    pub innovations: Vec<Lanes>,
    /// For each sensor, `U' h` before the update, and the variance of its innovation.
    seen: Vec<Lanes>,
    pub variances: Vec<Lanes>,
    /// For each sensor, given those before it: the reciprocal of that variance, or zero if it was
    /// not used, and the normalized square of its innovation.
    pub weights: Vec<[Lanes; 2]>,
}

#[derive(Clone)]
pub(super) struct Filter<'a> {
    pub belief: Belief,
    pub measurements: Measurements,
    /// If they are looked for.
    pub doubts: Option<Box<Doubts>>,
    /// How many elements come before the states.
    pub shared: usize,
    dynamics: Evaluator<'a>,
    measurement: Evaluator<'a>,
    gate: f64,
    periods: Option<&'a [f64]>,
    /// The next states, or the predictions of the sensors.
    results: Vec<Lanes>,
    /// The derivatives of some rows by the elements, and where those of each row end.
    slopes: Vec<(usize, Lanes)>,
    ends: Vec<usize>,
    sums: Sums,
    seen: Vec<Lanes>,
    gains: [Vec<Lanes>; 2],
    correction: Vec<Lanes>,
    /// If some sensor, or some combination of them, is ever without noise.
    exactness: Option<Exactness>,
}

impl<'a> Filter<'a> {
    pub fn new(script: &Script<'a>, gate: f64) -> Self {
        let (model, shared) = (script.assumed.model, script.shared);
        let ((n, m, _), root, mut sums) = (model.sizes(), initial_root(model), Sums::default());
        let (size, zeros) = (shared + n, |count| vec![Lanes::ZERO; count]);
        sums.begin(n, &[], root.ncols());
        sums.entries = root.transpose().iter().map(|&entry| Lanes::splat(entry)).collect();
        let (mut mean, mut factors) = (zeros(shared), Factors::identity(size));
        if script.has_exact_sensors {
            sums.floors.extend(model.prior_variances().into_iter().map(Exactness::prior_floor));
        }
        sums.factor(n, &mut factors, &mut []);
        mean.extend(model.x0.entries(0).iter().map(|&value| Lanes::splat(value)));
        let [dynamics, measurement] =
            Evaluator::both(script.assumed.system, true, &script.options.monitor);
        let [values, made, used, innovations, variances] = [script.sensors; 5].map(zeros);
        let (seen, weights) =
            (zeros(script.sensors * size), vec![[Lanes::ZERO; 2]; script.sensors]);
        Self {
            belief: Belief { mean, factors, spoilt: Lanes::ZERO },
            measurements: Measurements {
                values,
                made,
                used,
                innovations,
                seen,
                variances,
                weights,
            },
            doubts: None,
            shared,
            dynamics,
            measurement,
            gate,
            periods: model.periods.as_ref().map(|own| &*own.each),
            results: zeros(n.max(m)),
            slopes: Vec::new(),
            ends: Vec::new(),
            sums,
            seen: zeros(size),
            gains: [size, n].map(zeros),
            correction: zeros(size),
            exactness: script.has_exact_sensors.then(|| Exactness::new(size)),
        }
    }

    /// Finds the innovations of the `measurements`, and which pass the gate. Their variances are
    /// found only for a gate, or if they are wanted.
    pub fn compare(&mut self, step: &Step, wants_variances: bool) -> Result<()> {
        let Self { belief: Belief { mean, factors, .. }, measurements: found, slopes, .. } = self;
        let (equations, sensors, size) = (&step.assumed, &step.sensors, mean.len());
        if sensors.is_empty() {
            return Ok(());
        }
        let (x, rows) = (&mean[self.shared..], sensors.iter().copied());
        self.measurement.evaluate(
            step.index,
            &equations.measurement,
            x,
            rows,
            &mut self.results,
        )?;
        slopes.clear();
        self.ends.clear();
        vectorized!({
            for (i, &sensor) in sensors.iter().enumerate() {
                let first = slopes.len();
                self.measurement.add_slopes(&equations.measurement, sensor, self.shared, slopes);
                for entry in row_of(&equations.noise.measurement, sensor) {
                    slopes.push((entry.column, Lanes::splat(entry.value)));
                }
                self.ends.push(slopes.len());
                let mut innovation = found.values[i].zip(&self.results[sensor], |a, b| a - b);
                if let Some(period) = self.periods.map(|own| own[sensor]).filter(|p| p.is_finite())
                {
                    innovation =
                        innovation.map(|own| own - period * (own / period).round_ties_even());
                }
                (found.innovations[i], found.used[i]) = (innovation, found.made[i]);
                if wants_variances || self.gate.is_finite() {
                    let seen = &mut found.seen[i * size..][..size];
                    factors.project(&slopes[first..], seen);
                    found.variances[i] = weighted_squares(seen, &factors.d, equations.noise.own[i]);
                }
                if self.gate.is_finite() {
                    let passes = innovation.zip(&found.variances[i], |innovation, variance| {
                        let is_outlier =
                            variance > 0.0 && innovation.abs() > self.gate * variance.sqrt();
                        if is_outlier { 0.0 } else { 1.0 }
                    });
                    found.used[i] = found.made[i].times(&passes);
                }
            }
        });
        Ok(())
    }

    /// `U' h` of one of the sensors that have been compared.
    #[inline(always)]
    pub fn seen(&self, i: usize) -> &[Lanes] {
        &self.measurements.seen[i * self.seen.len()..][..self.seen.len()]
    }

    /// The same times `D`, whose product with another's is the covariance of their innovations.
    #[inline(always)]
    pub fn weigh_seen(&self, i: usize, weighted: &mut Vec<Lanes>) {
        weighted.resize(weighted.len().max(self.seen.len()), Lanes::ZERO);
        for ((weighted, seen), d) in
            weighted.iter_mut().zip(self.seen(i)).zip(&self.belief.factors.d)
        {
            *weighted = seen.times(d);
        }
    }

    /// Takes the measurements that have been compared. All are linearized at the prediction.
    pub fn update(&mut self, step: &Step, mut record: Option<&mut Record>) {
        let (Belief { mean, factors, spoilt }, found) = (&mut self.belief, &mut self.measurements);
        let (sigmas, [gain, carried_gain]) = (&step.assumed.noise.own, &mut self.gains);
        let (seen, correction) = (&mut self.seen[..], &mut self.correction[..]);
        record.iter_mut().for_each(|record| record.begin());
        correction.fill(Lanes::ZERO);
        self.exactness.iter_mut().for_each(|exactness| exactness.begin_update(factors));
        vectorized!({
            for (i, &sigma) in sigmas.iter().enumerate() {
                let slopes = &self.slopes[if i == 0 { 0 } else { self.ends[i - 1] }..self.ends[i]];
                let (mut residual, mut used) = (found.innovations[i], found.used[i]);
                for (element, slope) in slopes {
                    residual.subtract_product(slope, &correction[*element]);
                }
                factors.project(slopes, seen);
                let exactness = self.exactness.as_mut().filter(|_| sigma == 0.0);
                if let Some(exactness) = &exactness {
                    let variance = weighted_squares(seen, &factors.d, 0.0);
                    used = used.times(&exactness.is_news(&variance, slopes));
                }
                if let Some(doubts) = &mut self.doubts {
                    let (place, value) = ((step.index, step.sensors[i]), &found.values[i]);
                    doubts.watch_digits(place, factors, slopes, (seen, sigma), &used);
                    let ignored = residual.masked(&found.used[i].zip(&used, |a, b| a - b));
                    doubts.watch_repeats(place, &ignored, value, slopes, mean);
                }
                for seen in seen.iter_mut() {
                    *seen = seen.masked(&used);
                }
                let carried = record.as_mut().map(|own| (&mut own.update, &mut carried_gain[..]));
                let variance = factors.update((seen, sigma * sigma), gain, carried);
                let (weight, residual) =
                    (reciprocal(&variance).masked(&used), residual.masked(&used));
                exactness.into_iter().for_each(|exactness| exactness.take_gain(gain, &weight));
                let scaled = residual.times(&weight);
                found.weights[i] = [weight, scaled.times(&residual)];
                for (correction, gain) in correction.iter_mut().zip(&*gain) {
                    correction.add_product(gain, &scaled);
                }
                if let Some(record) = &mut record {
                    for (shift, gain) in record.shift.iter_mut().zip(&*carried_gain) {
                        shift.add_product(gain, &scaled);
                    }
                }
            }
            for (mean, correction) in mean.iter_mut().zip(&*correction) {
                mean.add(correction);
            }
            spoil(spoilt, mean, &factors.d);
        });
    }

    /// Continuous dynamics may take so many stiff steps to the next one.
    pub fn allow_stiff_steps(&mut self, most: &Lanes) {
        self.dynamics.flow().into_iter().for_each(|flow| flow.most_stiff_steps = *most);
    }

    /// Moves on to the next step.
    pub fn predict(&mut self, step: &Step, record: Option<&mut Record>) -> Result<()> {
        let Self { belief: Belief { mean, factors, spoilt }, sums, slopes, results, .. } = self;
        let (shared, equations, noise) = (self.shared, &step.assumed, &*step.assumed.noise);
        let (size, n) = (mean.len(), mean.len() - shared);
        self.dynamics.evaluate(step.index, &equations.dynamics, &mean[shared..], 0..n, results)?;
        self.exactness.iter_mut().for_each(|exactness| exactness.begin_prediction(factors));
        // For the smoother, the variables behind the states' errors come along as further rows.
        let carried = if record.is_some() { n } else { 0 };
        vectorized!({
            sums.begin(carried + n, &[&factors.d], noise.normals - noise.shared);
            for i in 0..carried {
                sums.row(i)[shared + i] = Lanes::ONE;
            }
            for (i, next) in results[..n].iter_mut().enumerate() {
                let row = sums.row(carried + i);
                slopes.clear();
                self.dynamics.add_slopes(&equations.dynamics, i, shared, slopes);
                for entry in row_of(&noise.process, i) {
                    if let Some(column) = entry.column.checked_sub(noise.shared) {
                        row[size + column] = Lanes::splat(entry.value);
                    } else {
                        slopes.push((entry.column, Lanes::splat(entry.value)));
                        next.add_scaled(&mean[entry.column], entry.value);
                    }
                }
                factors.project(slopes, row);
                if let Some(exactness) = &self.exactness {
                    let entries = row_of(&noise.process, i).iter();
                    sums.floors.push(
                        exactness.floor(slopes, entries.map(|own| own.value * own.value).sum()),
                    );
                }
            }
            mean[..shared].fill(Lanes::ZERO);
            mean[shared..].copy_from_slice(&results[..n]);
        });
        match record {
            Some(record) => record.take_prediction(sums, factors),
            None => sums.factor(n, factors, &mut []),
        }
        factors.reset(shared);
        vectorized!({ spoil(spoilt, mean, &factors.d) });
        Ok(())
    }
}

/// Marks the lanes in which a value or a variance is out of range, and makes their values NaN.
#[inline(always)]
pub(super) fn spoil(spoilt: &mut Lanes, values: &mut [Lanes], variances: &[Lanes]) {
    /// Fourth powers of smaller values can be summed over any number of trials.
    const LARGEST: f64 = 1e70;
    let mut sum = dot(values, values);
    for variance in variances {
        sum.add(variance);
    }
    *spoilt = spoilt.zip(&sum, |own, sum| if sum < LARGEST * LARGEST { own } else { f64::NAN });
    for value in values {
        value.add(spoilt);
    }
}
