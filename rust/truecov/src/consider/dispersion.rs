//! The true states and the commands, as what blind sensors measure in the loop.
//!
//! These are sums of the true states themselves, which may cancel. No plan tells how far, so the run
//! always has a twin with other last digits, and warns if the two differ.

use std::sync::Arc;

use super::closed_loop::{Reading, close, true_values};
use super::driver::{analyze_all, guarded};
use super::tasks::{Analyze, Task};
use super::{Analysis, AnalysisStage, Automatic};
use crate::linalg::{Stack, dithered};
use crate::model::{Difference, FEWEST_CHANNELS, picking};
use crate::plan::Rule;
use crate::precision::{SIX_DIGITS, add_warnings};
use crate::stages::{Feedback, Guard, Posed, Steering};
use crate::{Cause, Error, Keep, Model, Options, Outputs, Pair, Result, Series, Warning};

/// The twins may differ by this share of a figure. Both are rounded, and by chance alike at times.
const AGREEMENT: f64 = SIX_DIGITS / 4.0;

pub(super) struct Loop<'a> {
    posed: &'a Posed,
    feedback: &'a Feedback,
    /// If the loop is closed.
    steering: Option<Arc<Steering>>,
    reported: Outputs,
    /// The natural scales of the assumed states.
    scales: Vec<f64>,
    options: Options,
    /// Of the blind sensors: one for each reported quantity, and then for each command.
    guard: Guard,
}

impl<'a> Loop<'a> {
    pub fn new(
        posed: &'a Posed,
        feedback: &'a Feedback,
        steering: Option<Arc<Steering>>,
        scales: Vec<f64>,
    ) -> Result<Self> {
        let (reported, monitor) = (posed.reported()?, &posed.options.monitor);
        let monitor = monitor.for_run(posed.runs - 1, posed.runs);
        let options = Options { smooth: false, monitor, ..posed.options.clone() };
        let names = [&reported.names[..], &feedback.gain.names].concat();
        let blind = Model::blind(posed.pairs[0].assumed().steps(), names)?;
        let guard = Guard::new(&blind, &Rule::Kalman, None, options.every.get(), &options.monitor)?;
        Ok(Self { posed, feedback, steering, reported, scales, options, guard })
    }

    pub fn add_to(&self, analyses: &mut [Analysis], analyze: Analyze) -> Result<()> {
        let (Self { guard, options, .. }, Feedback { gain, pairs, .. }) = (self, self.feedback);
        let difference = &|pair: &Pair| self.measured(pair, &gain.matrix);
        let task = Task { guard, options, pairs, is_of_errors: false, difference };
        let found = analyze(&task).map_err(of_dispersion)?;
        let formal = self.formal(&found[0].innovations)?;
        let (count, is_full) = (self.reported.names.len(), options.keep == Keep::Full);
        for ((analysis, own), pair) in analyses.iter_mut().zip(found).zip(pairs) {
            let mut both = own.innovations;
            add_warnings(&mut analysis.warnings, self.doubt(pair, &both)?.as_slice());
            self.steering
                .iter()
                .for_each(|own| add_warnings(&mut analysis.warnings, &own.warnings));
            let [cov, mean] = formal.clone();
            (both.formal_cov, both.formal_mean) = (cov, Some(mean));
            both.nees.fill(f64::NAN);
            let commands = count..count + gain.names.len();
            analysis.dispersion = Some(both.select(0..count, is_full)?);
            analysis.command =
                (!commands.is_empty()).then(|| both.select(commands, is_full)).transpose()?;
        }
        Ok(())
    }

    /// The covariance and the mean if the assumed model were right, or NaN if they are infinite.
    fn formal(&self, first: &AnalysisStage) -> Result<[Stack; 2]> {
        if self.posed.pairs[0].is_honest() {
            return Ok([first.true_cov.clone(), first.bias.clone()]);
        }
        let run = |pair| {
            self.alone(&self.measured(&pair, &self.feedback.gain.matrix)?, self.options.keep)
        };
        match self.feedback.honest_pair()?.map(run) {
            None | Some(Err(Error::Overflow { .. })) => {
                let (len, rows, columns) = first.true_cov.shape();
                let unknown = |columns| Stack::filled(len, rows, columns, f64::NAN);
                Ok([unknown(columns)?, unknown(1)?])
            }
            Some(outcome) => outcome.map(|own| [own.true_cov, own.bias]),
        }
    }

    fn alone(&self, difference: &Difference, keep: Keep) -> Result<AnalysisStage> {
        let options =
            Options { monitor: self.options.monitor.unwatched(), keep, ..self.options.clone() };
        let found = guarded(&self.guard, &options, |own| {
            analyze_all(own, vec![Automatic::new(difference)])
        });
        Ok(found?.remove(0).innovations)
    }

    /// The first figure that differs in the twin.
    fn doubt(&self, pair: &Pair, ours: &AnalysisStage) -> Result<Option<Warning>> {
        let gain = &self.feedback.gain.matrix;
        let mut twin = self.measured(pair, &gain.with_each(dithered)?)?;
        (twin.model.f, twin.model.h) =
            (twin.model.f.with_each(dithered)?, twin.model.h.with_each(dithered)?);
        let theirs = self.alone(&twin, Keep::Diagonal).map_err(of_dispersion)?;
        let (mut matrices, names) =
            ([self.reported.matrix.clone(), gain.clone()], self.guard.problem.model.sensors());
        for slot in 0..ours.nees.len() {
            let step = slot * self.options.every.get();
            matrices.iter_mut().try_for_each(|own| own.fetch(step))?;
            let rows =
                matrices.iter().flat_map(|own| own.entries(step).chunks_exact(self.scales.len()));
            for (i, row) in rows.enumerate() {
                let size = ours.rms(slot, i).max(theirs.rms(slot, i));
                let [a, b] = [ours, &theirs]
                    .map(|own| [own.bias.at(slot)[i], own.true_cov.variance(slot, i).sqrt()]);
                // What is exactly zero, such as a command before any measurement, is only rounding.
                let scale =
                    || row.iter().zip(&self.scales).map(|(c, own)| c.abs() * own).sum::<f64>();
                if (0..2).any(|j| (a[j] - b[j]).abs() > AGREEMENT * size)
                    && size > SIX_DIGITS * scale()
                {
                    return Ok(Some(Warning::new(Cause::LargeDispersion, &names[i], step)));
                }
            }
        }
        Ok(None)
    }

    /// The loop with this `K`, whose measurements are those of the blind sensors.
    fn measured(&self, pair: &Pair, gain: &Series) -> Result<Difference> {
        let reported = &self.reported.matrix;
        let open = pair.difference(FEWEST_CHANNELS.max(reported.shape().1))?;
        let (mut own, commands) = match &self.steering {
            Some(steering) => close((pair, open), gain, steering, &self.options.monitor)
                .map(|(own, read)| (own, Some(read)))?,
            None => (open, None),
        };
        let (count, of_states) = (reported.shape().0, true_values(reported, pair, &own));
        let below = |part: fn(&Reading) -> &Series, columns: usize| {
            let parts = Vec::from_iter(commands.iter().map(|own| ((count, 0), part(own))));
            Series::placed((count + gain.shape().0, columns), &parts)
        };
        let (size, _, p) = own.model.sizes();
        let h = below(|own| &own.of_states, size)?.plus_at((0, 0), &of_states)?;
        own.model = own.model.with_exact_sensors(h, below(|own| &own.offset, 1)?);
        if commands.is_some() {
            own.model.take_noise_as_normals(below(|own| &own.of_noises, p)?)?;
        }
        if let Some(channels) = own.model.channels.as_mut().map(Arc::make_mut) {
            channels.measurement = below(|own| &own.of_channels, channels.len())?;
        }
        let mut states = picking(&Vec::from_iter(own.gathered..size));
        states.insert(0, Vec::new());
        own.model.require_dense_room().map(|()| own.rearranged(&states, 1))
    }
}

fn of_dispersion(mut error: Error) -> Error {
    if let Error::Overflow { quantity, .. } = &mut error {
        *quantity = "the dispersion";
    }
    error
}
