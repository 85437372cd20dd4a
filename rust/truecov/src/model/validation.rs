//! Whether a model makes sense.

use std::collections::HashSet;

use super::{Model, Requirement, Series};
use crate::linalg::{Matrix, View, require_room, typing_error};
use crate::{Error, Place, Result};

/// What functions give is checked later, as it is computed.
pub(super) fn checked(mut model: Model) -> Result<Model> {
    let (n, m, p) = model.sizes();
    let steps = model.steps;
    if steps == 0 {
        return Err(Error::Zero { argument: "steps" });
    }
    if n == 0 {
        return Err(Error::Zero { argument: "the number of states" });
    }
    check_names("states", &model.states, n)?;
    check_names("sensors", &model.sensors, m)?;
    check_names("noises", &model.noises, p)?;
    check_names("commands", &model.commands, model.b.shape().1)?;

    let (between, each, once) = (steps - 1..=steps, steps..=steps, 1..=1);
    for (argument, series, expected, lengths) in [
        ("F", &model.f, (n, n), &between),
        ("G", &model.g, (n, p), &between),
        ("Q", &model.q, (p, p), &between),
        ("S", &model.s, (p, m), &between),
        ("u", &model.u, (n, 1), &between),
        ("B", &model.b, (n, model.commands.len()), &between),
        ("H", &model.h, (m, n), &each),
        ("R", &model.r, (m, m), &each),
        ("d", &model.d, (m, 1), &each),
        ("x0", &model.x0, (n, 1), &once),
        ("P0", &model.p0, (n, n), &once),
    ] {
        if series.shape() != expected {
            return Err(Error::Shape { place: argument.into(), expected, found: series.shape() });
        }
        if let Some(found) = series.steps().filter(|len| !lengths.contains(len)) {
            return Err(Error::Length { argument, expected: *lengths.start(), found });
        }
    }
    if let Some(mask) = &model.available {
        let (expected, found) = (steps.saturating_mul(m), (**mask).as_ref().len());
        if found != expected {
            return Err(Error::Length { argument: "available", expected, found });
        }
    }

    let Model { f, g, q, s, u, b, h, r, d, x0, p0, states, sensors, noises, .. } = &mut model;
    let plain = [("F", f), ("G", g), ("S", s), ("u", u), ("B", b), ("H", h), ("d", d), ("x0", x0)];
    let covariances = [
        ("P0", p0, Requirement::Prior(states.clone())),
        ("Q", q, Requirement::Covariance(noises.clone())),
        ("R", r, Requirement::Covariance(sensors.clone())),
    ];
    let plain = plain.map(|(argument, series)| (argument, series, Requirement::Finite));
    for (argument, series, requirement) in plain.into_iter().chain(covariances) {
        *series = series.checked(argument, &requirement)?;
    }
    for once in [&mut model.x0, &mut model.p0].into_iter().filter(|series| series.varies()) {
        *once = once.to_matrix(0)?.into();
    }
    Ok(model)
}

/// Checks the shape and the entries of a matrix that is no part of a model.
pub(crate) fn check_matrix(place: Place, matrix: View, expected: (usize, usize)) -> Result<()> {
    if matrix.shape() != expected {
        return Err(Error::Shape { place, expected, found: matrix.shape() });
    }
    match matrix.iter().enumerate().find(|(_, value)| !value.is_finite()) {
        Some((index, &value)) => {
            let (row, column) = (index % expected.0, index / expected.0);
            Err(Error::NotFinite { place, row, column, value })
        }
        None => Ok(()),
    }
}

pub(crate) fn check_names(argument: &'static str, names: &[String], expected: usize) -> Result<()> {
    if names.len() != expected {
        return Err(Error::Length { argument, expected, found: names.len() });
    }
    let mut seen = HashSet::new();
    match names.iter().find(|&name| !seen.insert(name)) {
        Some(name) => Err(Error::DuplicateName { argument, name: name.clone() }),
        None => Ok(()),
    }
}

/// `name` gives the name of each of `size` elements.
pub(super) fn check_prior<'a>(
    (size, name): (usize, impl Fn(usize) -> &'a str),
    entry: impl Fn(usize, usize) -> f64,
    scratch: &mut Matrix,
) -> Result<()> {
    for i in (0..size).filter(|&i| entry(i, i) == f64::INFINITY) {
        let correlated = |&j: &usize| j != i && (entry(i, j) != 0.0 || entry(j, i) != 0.0);
        if let Some(j) = (0..size).find(correlated) {
            return Err(Error::CorrelatedWithoutPrior {
                state: name(i).into(),
                other: name(j).into(),
            });
        }
    }
    let finite = |i, j| Some(entry(i, j)).filter(|entry| entry.is_finite()).unwrap_or(0.0);
    check_covariance("P0".into(), (size, name), finite, scratch)
}

pub(crate) fn check_covariance<'a>(
    place: Place,
    (size, name): (usize, impl Fn(usize) -> &'a str),
    entry: impl Fn(usize, usize) -> f64,
    scratch: &mut Matrix,
) -> Result<()> {
    if let Some(i) = (0..size).find(|&i| entry(i, i) < 0.0) {
        return Err(Error::NegativeVariance { place, name: name(i).into(), value: entry(i, i) });
    }
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let gap = (entry(i, j) - entry(j, i)).abs();
        if gap > 0.0 && gap > typing_error(1) * entry(i, i).sqrt() * entry(j, j).sqrt() {
            return Err(Error::Unsymmetric {
                place,
                first: name(j).into(),
                second: name(i).into(),
            });
        }
    }
    match first_indefinite(size, entry, scratch) {
        Some(i) => Err(Error::Indefinite { place, name: name(i).into() }),
        None => Ok(()),
    }
}

/// Holds `S` against `Q` and `R`: at once, or as it is read if a function gives one of them.
pub(super) fn with_checked_correlation(model: Model) -> Result<Model> {
    if !model.is_correlated() {
        return Ok(model);
    }
    let ((_, m, p), given) = (model.sizes(), [&model.r, &model.s, &model.q]);
    require_room(2.0 * ((m + p) as f64).powi(2))?;
    let (names, varies) =
        ([model.sensors.clone(), model.noises.clone()], given.iter().any(|own| own.varies()));
    let check = move |given: &mut [Series; 3], step, scratch: &mut Matrix| {
        given.iter_mut().try_for_each(|series| series.fetch(step))?;
        let entry = super::joint_entry(given.each_ref().map(|series| series.entries(step)), (m, p));
        let Some(i) = first_indefinite(m + p, entry, scratch) else { return Ok(()) };
        let place = Place { argument: "S", step: varies.then_some(step) };
        let name = names.iter().flat_map(|names| names.iter()).nth(i).cloned();
        Err(Error::ImpossibleCorrelation { place, name: name.unwrap_or_default() })
    };
    let (between, mut given) = (model.steps - 1, given.map(Series::clone));
    if !given.iter().any(Series::is_computed) {
        let mut scratch = Matrix::zeros(m + p, m + p);
        let mut steps = 0..if varies { between } else { 1 };
        return steps.try_for_each(|step| check(&mut given, step, &mut scratch)).map(|()| model);
    }
    let s = Series::by_windows(between, (p, m), move |steps| {
        let (mut given, mut entries) = (given.clone(), Vec::new());
        let mut scratch = Matrix::zeros(m + p, m + p);
        for step in steps {
            check(&mut given, step, &mut scratch)?;
            entries.extend(given[1].entries(step));
        }
        Ok(std::sync::Arc::new(entries))
    });
    Ok(Model { s, ..model })
}

/// The first element at which the correlation matrix, lifted by the typing error, has no Cholesky
/// factor. Correlations make the test independent of units.
pub(crate) fn first_indefinite(
    size: usize,
    entry: impl Fn(usize, usize) -> f64,
    factor: &mut Matrix,
) -> Option<usize> {
    for i in 0..size {
        let mut left = 1.0 + typing_error(size);
        // Leading zeros stay zeros, so a diagonal matrix costs only a look.
        let first = (0..i).find(|&j| entry(i, j) != 0.0).unwrap_or(i);
        factor.column_mut(i).rows_mut(0, first).fill(0.0);
        for j in first..i {
            let correlation = match entry(i, j) {
                0.0 => 0.0,
                covariance => covariance / entry(i, i).sqrt() / entry(j, j).sqrt(),
            };
            let explained: f64 = (first..j).map(|k| factor[(k, i)] * factor[(k, j)]).sum();
            factor[(j, i)] = (correlation - explained) / factor[(j, j)];
            left -= factor[(j, i)].powi(2);
        }
        if left <= 0.0 || left.is_nan() {
            return Some(i);
        }
        factor[(i, i)] = left.sqrt();
    }
    None
}
