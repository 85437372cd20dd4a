//! Whether a model makes sense.

use std::collections::HashSet;

use super::{Model, Series, joint_entry};
use crate::linalg::{Matrix, View, typing_error};
use crate::{Error, Place, Result};

pub(super) fn check(model: &Model) -> Result<()> {
    let (n, m, p) = (model.f.shape().0, model.h.shape().0, model.g.shape().1);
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

    let (between, each, once) = (steps - 1..=steps, steps..=steps, 1..=1);
    for (argument, series, expected, lengths) in [
        ("F", &model.f, (n, n), &between),
        ("G", &model.g, (n, p), &between),
        ("Q", &model.q, (p, p), &between),
        ("S", &model.s, (p, m), &between),
        ("u", &model.u, (n, 1), &between),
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
        check_finite(argument, series)?;
    }
    if let Some(mask) = &model.available {
        let (expected, found) = (steps.saturating_mul(m), (**mask).as_ref().len());
        if found != expected {
            return Err(Error::Length { argument: "available", expected, found });
        }
    }

    let mut scratch = Matrix::zeros(n.max(m + p), n.max(m + p));
    check_prior(model, &mut scratch)?;
    for (argument, series, names) in
        [("Q", &model.q, &model.noises), ("R", &model.r, &model.sensors)]
    {
        for step in 0..series.steps().unwrap_or(1) {
            let (entries, size) = (series.entries(step), names.len());
            let place = place(argument, series, step);
            check_covariance(place, names, |i, j| entries[i * size + j], &mut scratch)?;
        }
    }
    check_correlation(model, &mut scratch)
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

fn place(argument: &'static str, series: &Series, step: usize) -> Place {
    Place { argument, step: series.varies().then_some(step) }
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

pub(crate) fn check_finite(argument: &'static str, series: &Series) -> Result<()> {
    for step in 0..series.steps().unwrap_or(1) {
        for (index, &value) in series.entries(step).iter().enumerate() {
            if !value.is_finite() {
                let (row, column) = (index / series.shape().1, index % series.shape().1);
                if !(argument == "P0" && row == column && value == f64::INFINITY) {
                    let place = place(argument, series, step);
                    return Err(Error::NotFinite { place, row, column, value });
                }
            }
        }
    }
    Ok(())
}

fn check_prior(model: &Model, scratch: &mut Matrix) -> Result<()> {
    let (names, entry) = (&model.states, |i: usize, j: usize| model.p0.row(0, i)[j]);
    for i in (0..names.len()).filter(|&i| !model.has_prior(i)) {
        let correlated = |&j: &usize| j != i && (entry(i, j) != 0.0 || entry(j, i) != 0.0);
        if let Some(j) = (0..names.len()).find(correlated) {
            let (state, other) = (names[i].clone(), names[j].clone());
            return Err(Error::CorrelatedWithoutPrior { state, other });
        }
    }
    check_covariance("P0".into(), names, |i, j| model.finite_prior(i, j), scratch)
}

pub(crate) fn check_covariance(
    place: Place,
    names: &[String],
    entry: impl Fn(usize, usize) -> f64,
    scratch: &mut Matrix,
) -> Result<()> {
    let size = names.len();
    if let Some(i) = (0..size).find(|&i| entry(i, i) < 0.0) {
        return Err(Error::NegativeVariance { place, name: names[i].clone(), value: entry(i, i) });
    }
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let gap = (entry(i, j) - entry(j, i)).abs();
        if gap > 0.0 && gap > typing_error(1) * entry(i, i).sqrt() * entry(j, j).sqrt() {
            let (first, second) = (names[j].clone(), names[i].clone());
            return Err(Error::Unsymmetric { place, first, second });
        }
    }
    match first_indefinite(size, entry, scratch) {
        Some(i) => Err(Error::Indefinite { place, name: names[i].clone() }),
        None => Ok(()),
    }
}

fn check_correlation(model: &Model, scratch: &mut Matrix) -> Result<()> {
    if !model.is_correlated() {
        return Ok(());
    }
    let (_, m, p) = model.sizes();
    let varies = model.q.varies() || model.r.varies() || model.s.varies();
    for step in 0..if varies { model.steps - 1 } else { 1 } {
        if let Some(i) = first_indefinite(m + p, joint_entry(model, step), scratch) {
            let place = Place { argument: "S", step: varies.then_some(step) };
            let name = model.sensors.iter().chain(&model.noises).nth(i).cloned();
            return Err(Error::ImpossibleCorrelation { place, name: name.unwrap_or_default() });
        }
    }
    Ok(())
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
