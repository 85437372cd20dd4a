//! The runs that make up one analysis: the errors, then any mapped ones, then any closed loop.
//!
//! Each is an ordinary analysis, of a difference between two models that is made for it.

use std::sync::Arc;

use super::closed_loop::{Reading, close, true_values};
use super::driver::{analyze_all, guarded};
use super::unpacking::{misplaced_sensors, unpack};
use super::{Analysis, AnalysisStage, Automatic};
use crate::linalg::Stack;
use crate::model::{Difference, FEWEST_CHANNELS, Leeway, picking};
use crate::plan::Rule;
use crate::precision::add_warnings;
use crate::stages::{Feedback, Guard, Posed, Quantities, Request, Shortcuts, Steering};
use crate::{Error, ErrorKind, Keep, Model, Options, Pair, Result, Series, Stage};

/// One run. Its truths are the differences of its pairs.
pub(super) struct Task<'a> {
    pub guard: &'a Guard,
    pub options: &'a Options,
    pub pairs: &'a [Pair],
    /// Whether its stages are the estimator's errors, which an honest model knows without a pass.
    pub is_of_errors: bool,
    difference: &'a dyn Fn(&Pair) -> Result<Difference>,
}

impl Task<'_> {
    pub fn differences(&self) -> Result<Vec<Difference>> {
        let with_room = |own: Difference| own.model.require_dense_room().map(|()| own);
        self.pairs.iter().map(|pair| (self.difference)(pair).and_then(with_room)).collect()
    }
}

type Analyze<'a> = &'a dyn Fn(&Task) -> Result<Vec<Analysis>>;

struct Runs<'a> {
    posed: &'a Posed,
    analyze: Analyze<'a>,
    /// If the loop is closed.
    steering: Option<Arc<Steering>>,
    /// Whether the commands change the errors too.
    is_felt: bool,
}

/// What `analyze` finds in all runs, in the user's steps and sensors.
pub(super) fn with_all_stages(posed: &Posed, analyze: Analyze) -> Result<Vec<Analysis>> {
    let mut runs = Runs { posed, analyze, steering: None, is_felt: false };
    if let Some(feedback) = posed.closed_loop() {
        let monitor = &posed.options.monitor;
        let model = posed.pairs[0].assumed().packed(Leeway::default(), monitor)?;
        runs.steering = Some(Steering::new(&model, &posed.rule, &feedback.gain, monitor)?.into());
        for pair in &posed.pairs {
            runs.is_felt = runs.is_felt || pair.feels_commands()?;
        }
    }
    let mut analyses = runs.errors()?;
    if let Some(feedback) = &posed.feedback {
        runs.add_loop(feedback, &mut analyses)?;
    }
    Ok(analyses)
}

impl Runs<'_> {
    fn errors(&self) -> Result<Vec<Analysis>> {
        let mut shortcuts = if self.is_felt { Shortcuts::NONE } else { Shortcuts::ALL };
        let mut request = Request::new(self.posed, shortcuts)?;
        let mut outcome = self.errors_on(&request);
        // The doubt may be the shortcuts' own: a part sees less of the states than its step does.
        if let Some(stepping) = request.stepping().filter(|own| is_doubtful(&outcome, own.splits)) {
            let splits = shortcuts.splits && !stepping.splits_needlessly();
            shortcuts = Shortcuts { merges: false, splits, ..shortcuts };
            if stepping.merges || stepping.splits && !splits {
                request = Request::new(self.posed, shortcuts)?;
                outcome = self.errors_on(&request);
            }
        }
        let mut analyses = outcome?;
        let innovations = Quantities::of(&request.guard, Stage::Innovations);
        let late = misplaced_sensors(&analyses[0].innovations, &innovations);
        if !late.is_empty() {
            request = Request::new(self.posed, Shortcuts { late: &late, ..shortcuts })?;
            analyses = self.errors_on(&request)?;
        }
        let quantities = Quantities::of(&request.guard, Stage::Innovations);
        let unpacked = |own: Analysis| {
            let innovations = unpack(own.innovations, &quantities, self.posed.options.keep)?;
            Ok(Analysis { innovations, ..own })
        };
        analyses.into_iter().map(unpacked).collect()
    }

    /// On the condensed steps of a request, with the mapped errors.
    fn errors_on(&self, request: &Request) -> Result<Vec<Analysis>> {
        let (posed, monitor) = (self.posed, &self.posed.options.monitor);
        let felt = posed.feedback.as_ref().filter(|_| self.is_felt);
        let pairs = felt.map_or(&posed.pairs, |feedback| &feedback.pairs);
        let original = |pair: &Pair| match felt {
            Some(feedback) => Ok(self.closed(pair, feedback, request.fewest_channels())?.0),
            None => pair.difference(request.fewest_channels()),
        };
        // A closed loop has its sensors packed already, and takes no other shortcut.
        let condensed = |mut own: Difference| {
            if felt.is_none() {
                own.model = request.condensed(&own.model)?;
            }
            Ok(own)
        };
        let run = |request: &Request, difference: &dyn Fn(&Pair) -> Result<Difference>| {
            let Request { guard, options } = request;
            (self.analyze)(&Task { guard, options, pairs, is_of_errors: true, difference })
        };
        let mut analyses = run(request, &|pair| condensed(original(pair)?))?;
        if let Some((mapped, target)) = request.mapped(posed)? {
            let found =
                run(&mapped, &|pair| condensed(original(pair)?.looking_ahead(&target, monitor)?))?;
            for (analysis, own) in analyses.iter_mut().zip(found) {
                add_warnings(&mut analysis.warnings, &own.warnings);
                let has_last = mapped.keeps_last_step();
                analysis.mapped = Some(if has_last {
                    own.predicted.followed_by(own.filtered)
                } else {
                    own.predicted
                });
            }
        }
        Ok(analyses)
    }

    fn closed(
        &self,
        pair: &Pair,
        feedback: &Feedback,
        apart: usize,
    ) -> Result<(Difference, Reading)> {
        let steering = self.steering.as_ref().expect("the loop is closed");
        let mut open = pair.difference(apart)?;
        open.model =
            open.model.condensed(steering.model.stepping(), &self.posed.options.monitor)?;
        open.model.require_dense_room()?;
        close((pair, &open), &feedback.gain.matrix, steering)
    }

    /// The true states and the commands are what blind sensors measure in the closed loop.
    fn add_loop(&self, feedback: &Feedback, analyses: &mut [Analysis]) -> Result<()> {
        let (posed, reported) = (self.posed, self.posed.reported()?);
        let (count, commands) = (reported.names.len(), feedback.gain.names.len());
        let monitor = posed.options.monitor.for_run(posed.runs - 1, posed.runs);
        let options = &Options { smooth: false, monitor, ..posed.options.clone() };
        let names = [&reported.names[..], &feedback.gain.names].concat();
        let blind = Model::blind(posed.pairs[0].assumed().steps(), names)?;
        let guard =
            &Guard::new(&blind, &Rule::Kalman, None, options.every.get(), &options.monitor)?;
        let difference = &|pair: &Pair| self.measured(pair, feedback, &reported.matrix);
        let task = Task { guard, options, pairs: &feedback.pairs, is_of_errors: false, difference };
        let found = (self.analyze)(&task).map_err(of_dispersion)?;
        let moments =
            |own: &Analysis| [own.innovations.true_cov.clone(), own.innovations.bias.clone()];
        let formal = match feedback.honest_pair()? {
            _ if posed.pairs[0].is_honest() => Some(moments(&found[0])),
            Some(pair) => {
                let options = &Options { monitor: options.monitor.unwatched(), ..options.clone() };
                let honest = difference(&pair)?;
                match guarded(guard, options, |own| analyze_all(own, vec![Automatic::new(&honest)]))
                {
                    Err(Error::Overflow { .. }) => None,
                    outcome => Some(moments(&outcome?[0])),
                }
            }
            None => None,
        };
        for (analysis, own) in analyses.iter_mut().zip(found) {
            let (mut both, is_full) = (own.innovations, options.keep == Keep::Full);
            let (len, rows, columns) = both.true_cov.shape();
            let unknown = |columns| Stack::filled(len, rows, columns, f64::NAN);
            let [cov, mean] =
                formal.clone().map_or_else(|| Ok([unknown(columns)?, unknown(1)?]), Ok)?;
            (both.formal_cov, both.formal_mean) = (cov, Some(mean));
            both.nees.fill(f64::NAN);
            analysis.dispersion = Some(both.select(0..count, is_full)?);
            analysis.command = (commands > 0)
                .then(|| both.select(count..count + commands, is_full))
                .transpose()?;
            self.steering
                .iter()
                .for_each(|own| add_warnings(&mut analysis.warnings, &own.warnings));
        }
        Ok(())
    }

    /// The loop, with the true values of `reported` and then the commands as its measurements.
    fn measured(&self, pair: &Pair, feedback: &Feedback, reported: &Series) -> Result<Difference> {
        let apart = FEWEST_CHANNELS.max(reported.shape().1);
        let (mut own, commands) = match self.steering {
            Some(_) => self.closed(pair, feedback, apart).map(|(own, read)| (own, Some(read)))?,
            None => (pair.difference(apart)?, None),
        };
        let (count, of_states) = (reported.shape().0, true_values(reported, pair, &own));
        let rows = count + feedback.gain.names.len();
        let below = |part: fn(&Reading) -> &Series, columns: usize| {
            let parts = Vec::from_iter(commands.iter().map(|own| ((count, 0), part(own))));
            Series::placed((rows, columns), &parts)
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
        Ok(own.rearranged(&states, 1))
    }
}

fn of_dispersion(mut error: Error) -> Error {
    if let Error::Overflow { quantity, .. } = &mut error {
        *quantity = "the dispersion";
    }
    error
}

fn is_doubtful(outcome: &Result<Vec<Analysis>>, splits: bool) -> bool {
    let ends_undetermined = |stage: &AnalysisStage| {
        let (len, size, _) = stage.bias.shape();
        (0..size).any(|element| stage.formal_sigma(len - 1, element).is_infinite())
    };
    match outcome {
        Ok(analyses) => analyses
            .iter()
            .any(|own| !own.warnings.is_empty() || splits && ends_undetermined(&own.filtered)),
        Err(error) => error.kind() == ErrorKind::Numerical,
    }
}
