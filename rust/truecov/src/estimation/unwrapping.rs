//! Gives whole runs of angles the turns that the filter predicts for them.
//!
//! The gains do not depend on the data, so one pass of the plan does it for all runs. Every
//! estimator is then linear in what comes out.

use std::borrow::Cow;

use super::means::Means;
use super::turns::Turns;
use crate::linalg::{Matrix, copy, try_reserve};
use crate::plan::{FilterStep, Purpose, Rule, Segment};
use crate::stages::{FormalReader, Guard, Quantities};
use crate::threads::Threads;
use crate::{Model, Monitor, Result, Stage};

/// [`unwrapped`] for one run of the Kalman filter.
pub(super) fn unwrapped_run<'a>(
    model: &Model,
    y: &'a [f64],
    monitor: &Monitor,
) -> Result<Cow<'a, [f64]>> {
    let runs = Threads::run(1, |threads| unwrapped(model, &Rule::Kalman, &[y], (threads, monitor)));
    Ok(runs?.remove(0))
}

/// The model may be condensed, and its schedule must be the gaps of the runs.
pub(super) fn unwrapped<'a>(
    model: &Model,
    rule: &Rule,
    runs: &[&'a [f64]],
    (threads, monitor): (&Threads, &Monitor),
) -> Result<Vec<Cow<'a, [f64]>>> {
    let Some(periods) = &model.periods else { return Ok(runs.iter().map(|&y| y.into()).collect()) };
    let guard = Guard::new(model, rule, None, 1, monitor)?;
    let (problem, m) = (&guard.problem, model.sizes().1);
    let copied = |y: &&[f64]| {
        let mut values = try_reserve(&[y.len()])?;
        values.extend_from_slice(y);
        Ok(values)
    };
    let mut values: Vec<Vec<f64>> = runs.iter().map(copied).collect::<Result<_>>()?;
    let innovations = Quantities::of(&guard, Stage::Innovations);
    let (mut means, mut reader) = (Means::new(problem, runs), FormalReader::new(&innovations));
    let width = problem.innovation_columns() + problem.start_columns + m.max(problem.start_columns);
    let mut turns = Turns::new(m, width, runs.len());
    // For each of the user's sensors, its last value less `d`.
    let mut last = Matrix::repeat(periods.each.len(), runs.len(), periods.before_first);

    let mut filter = |plan: FilterStep| {
        let (Some(stages), step) = (&plan.stages, plan.step) else { return Ok(()) };
        let (formal, first) = (stages.innovations, step * m);
        let sensors = || (0..m).map(|row| (row, model.sensor(step, row)));
        means.compare(step)?;
        copy(&mut turns.innovations, means.whole_innovation(formal));
        for (row, sensor) in sensors() {
            turns.periods[row] = periods.each[sensor];
            turns.is_pending[row] = model.is_available(step, row);
            for (run, y) in runs.iter().enumerate() {
                let value = y[first + row] - means.offset(step, row);
                turns.changes[(row, run)] = value - last[(sensor, run)];
            }
        }
        let undetermined = formal.start.map_or(formal.undetermined, |start| start.undetermined());
        turns.find(reader.root(&innovations, step, formal)?, undetermined);
        for (row, sensor) in sensors().filter(|&(row, _)| model.is_available(step, row)) {
            for (run, y) in values.iter_mut().enumerate() {
                y[first + row] += turns.shifts[(row, run)];
                if !model.is_probe(step) {
                    last[(sensor, run)] = y[first + row] - means.offset(step, row);
                }
            }
        }
        means.shift(&turns.shifts);
        means.correct(&plan);
        means.predict(&plan)
    };
    problem.follow(
        (Purpose::Estimates, false, guard.kept()),
        threads,
        |segment| match segment {
            Segment::Filter(segment) => segment.steps().try_for_each(&mut filter),
            Segment::Smoother(_) => Ok(()),
        },
    )?;
    Ok(values.into_iter().map(Cow::Owned).collect())
}
