//! The runs that make up one analysis: the errors, then any mapped ones, then any closed loop.
//!
//! Each is an ordinary analysis, of a difference between two models that is made for it.

use std::sync::Arc;

use super::closed_loop::close;
use super::dispersion::Loop;
use super::unpacking::{misplaced_sensors, unpack};
use super::{Analysis, AnalysisStage};
use crate::model::{Difference, Leeway};
use crate::precision::add_warnings;
use crate::stages::{Guard, Posed, Quantities, Request, Shortcuts, Steering};
use crate::{ErrorKind, Options, Pair, Result, Stage};

/// One run. Its truths are the differences of its pairs.
pub(super) struct Task<'a> {
    pub guard: &'a Guard,
    pub options: &'a Options,
    pub pairs: &'a [Pair],
    /// Whether its stages are the estimator's errors, which an honest model knows without a pass.
    pub is_of_errors: bool,
    pub difference: &'a dyn Fn(&Pair) -> Result<Difference>,
}

impl Task<'_> {
    pub fn differences(&self) -> Result<Vec<Difference>> {
        let with_room = |own: Difference| own.model.require_dense_room().map(|()| own);
        self.pairs.iter().map(|pair| (self.difference)(pair).and_then(with_room)).collect()
    }
}

pub(super) type Analyze<'a> = &'a dyn Fn(&Task) -> Result<Vec<Analysis>>;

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
    let (mut analyses, scales) = runs.errors()?;
    if let Some(feedback) = &posed.feedback {
        Loop::new(posed, feedback, runs.steering, scales)?.add_to(&mut analyses, analyze)?;
    }
    Ok(analyses)
}

impl Runs<'_> {
    /// With the natural scales of the states.
    fn errors(&self) -> Result<(Vec<Analysis>, Vec<f64>)> {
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
        Ok((
            analyses.into_iter().map(unpacked).collect::<Result<_>>()?,
            request.guard.problem.scales.clone(),
        ))
    }

    /// On the condensed steps of a request, with the mapped errors.
    fn errors_on(&self, request: &Request) -> Result<Vec<Analysis>> {
        let (posed, monitor) = (self.posed, &self.posed.options.monitor);
        let felt = posed.feedback.as_ref().filter(|_| self.is_felt);
        let pairs = felt.map_or(&posed.pairs, |feedback| &feedback.pairs);
        let original = |pair: &Pair| {
            let open = pair.difference(request.fewest_channels())?;
            match felt.zip(self.steering.as_ref()) {
                Some((own, steering)) => {
                    Ok(close((pair, open), &own.gain.matrix, steering, monitor)?.0)
                }
                None => Ok(open),
            }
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
