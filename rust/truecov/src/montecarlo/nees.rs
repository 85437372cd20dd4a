//! The mean over the trials of the normalized error squared, per degree of freedom.
//!
//! Where whole covariances are kept and the formal one is well conditioned, it follows from the sample
//! moments at no cost to a trial. Otherwise each trial whitens its errors, and their squares are summed.

use crate::linalg::{Matrix, Stack, View, copy_transposed, square, try_zeros};
use crate::plan::FormalCovariance;
use crate::stages::{Claim, FormalReader, Quantities, Whitening, forgiven, magnitude, per_freedom};
use crate::{Keep, Result};

/// A combination whose sigma is below this many times its rounding would add over 0.1% of its own.
const CLEAR_OF_ROUNDING: f64 = 30.0;
/// The most that the rounding of an exact combination may grow in a run.
const ROUNDING_GROWTH: f64 = 1e3;

/// The weights of one stage's errors, at each step that it keeps.
pub(super) struct Weights<'a> {
    quantities: Quantities<'a>,
    reader: FormalReader,
    whitening: Whitening,
    variances: Vec<f64>,
    scales: Vec<f64>,
    cov: Matrix,
    rows: Matrix,
    /// The inverse of the formal covariance, at the steps that go `by_moments`.
    precisions: Option<Stack>,
    by_moments: Vec<bool>,
    /// At the others, for each combination: its variance, and its sigma if no terms cancelled.
    combinations: Stack,
}

/// What is known of one step's quantities, when all trials have run.
pub(super) struct Sample<'a> {
    pub formal_variances: &'a [f64],
    pub rounding_scales: &'a [f64],
    pub resolution: &'a [f64],
    pub mean: &'a [f64],
    pub cov: View<'a>,
}

impl<'a> Weights<'a> {
    pub fn new(quantities: Quantities<'a>, keep: Keep) -> Result<Self> {
        let (len, size) = (quantities.kept_steps(), quantities.len());
        Ok(Self {
            quantities,
            reader: FormalReader::new(&quantities),
            whitening: Whitening::new(size, FormalReader::most_columns(&quantities)),
            variances: vec![0.0; size],
            scales: vec![0.0; size],
            cov: Matrix::zeros(size, size),
            rows: Matrix::zeros(size, size),
            precisions: (keep == Keep::Full).then(|| Stack::zeros(len, size, size)).transpose()?,
            by_moments: try_zeros(&[len])?,
            combinations: Stack::zeros(len, size, 2)?,
        })
    }

    /// Takes a step that is kept. Returns the combinations that each trial must form, if any.
    pub fn at(
        &mut self,
        step: usize,
        formal: FormalCovariance,
        of_states: &[f64],
    ) -> Result<Option<&Matrix>> {
        let Self { quantities, variances, scales, cov, .. } = self;
        let (slot, size) = (quantities.kept().below(step), variances.len());
        if self.by_moments[slot] || size == 0 {
            return Ok(None);
        }
        let root = self.reader.read(quantities, step, formal, variances)?;
        quantities.uncancelled(step, of_states, scales)?;
        square(&mut *cov, root);
        let uncounted = || (0..size).filter(|&i| !variances[i].is_finite());
        for i in uncounted() {
            cov.fill_row(i, 0.0);
            cov.fill_column(i, 0.0);
            cov[(i, i)] = 1.0;
        }
        let claim = Claim { variances, root, cov: (&*cov).into(), rounding_scales: scales };
        let is_regular = (0..size).all(|i| claim.is_resolved(i) || !variances[i].is_finite());
        let mut held = self.combinations.at_mut(slot);
        if let Some((precision, root)) =
            is_regular.then(|| self.whitening.precision(&claim)).flatten()
        {
            if let Some(precisions) = &mut self.precisions {
                precisions.entries_mut(slot).copy_from_slice(precision.as_slice());
                self.by_moments[slot] = true;
                return Ok(None);
            }
            copy_transposed(&mut self.rows, root);
            held.column_mut(0).fill(1.0);
            for i in uncounted() {
                (self.rows[(i, i)], held[(i, 0)]) = (0.0, 0.0);
            }
        } else {
            let (combinations, own) = self.whitening.combinations(&claim);
            self.rows.copy_from(&combinations);
            held.column_mut(0).copy_from_slice(own);
        }
        let sigma = |i: usize| if claim.is_resolved(i) { variances[i].sqrt() } else { 0.0 };
        (0..size).for_each(|pivot| held[(pivot, 1)] = magnitude((&self.rows).into(), pivot, sigma));
        Ok(Some(&self.rows))
    }

    /// With the degrees of freedom. `squares` are the mean squares of the trials' combinations. It is
    /// NaN where the simulation does not resolve a combination that the estimator claims to.
    pub fn nees(
        &self,
        slot: usize,
        sample: &Sample,
        squares: impl Iterator<Item = f64>,
    ) -> (f64, f64) {
        let Sample { formal_variances: variances, rounding_scales, resolution, mean, cov } =
            *sample;
        let counted = || (0..mean.len()).filter(|&i| variances[i].is_finite());
        if counted().next().is_none() {
            return (f64::NAN, 0.0);
        }
        if let Some(precision) = self.precisions.as_ref().filter(|_| self.by_moments[slot]) {
            let (precision, freedom) = (precision.at(slot), counted().count() as f64);
            let term = |i: usize, j: usize| precision[(i, j)] * (cov[(i, j)] + mean[i] * mean[j]);
            let sum: f64 = counted().flat_map(|j| counted().map(move |i| term(i, j))).sum();
            return (sum / freedom, freedom);
        }
        // The largest rounding and the largest forgiven error, in sigmas.
        let (mut rounding, mut allowed) = (0.0_f64, 0.0_f64);
        let claim = Claim { variances, root: cov, cov, rounding_scales };
        for i in counted() {
            let mean_square = cov[(i, i.min(cov.ncols() - 1))] + mean[i] * mean[i];
            let own = forgiven(variances[i], mean_square, rounding_scales[i])
                + ROUNDING_GROWTH * resolution[i];
            if claim.is_resolved(i) {
                rounding = rounding.max(resolution[i] / variances[i].sqrt());
                allowed = allowed.max(own / variances[i].sqrt());
            } else if mean_square.sqrt() > own {
                return (f64::INFINITY, 0.0);
            }
        }
        let (mut sum, mut freedom) = (0.0, 0.0);
        for (held, square) in self.combinations.at(slot).row_iter().zip(squares) {
            let (variance, terms) = (held[0], held[1]);
            if variance > 0.0 {
                let is_clear = variance.sqrt() > CLEAR_OF_ROUNDING * rounding * terms;
                sum += if is_clear { square / variance } else { f64::NAN };
                freedom += 1.0;
            } else if terms > 0.0 && square.sqrt() > allowed * terms {
                return (f64::INFINITY, freedom);
            }
        }
        (per_freedom(sum, freedom), freedom)
    }
}
