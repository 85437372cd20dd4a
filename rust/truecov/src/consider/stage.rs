//! One stage of an analysis, and how a step's factors become its figures.

use std::ops::Range;

use super::findings::Finding;
use super::nees::{Errors, Nees};
use crate::linalg::{Matrix, Stack, UNDERFLOW, row_squares, square, try_zeros, uniform};
use crate::stages::{Claim, FormalReader, Projection, Quantities, screen, stage_radii};
use crate::{Error, Keep, Result, Stage};

/// The most that terms may exceed their sum, so that it keeps at least six digits.
const MOST_CANCELLATION: f64 = 1e9;

/// One stage at every step that is kept. Error is estimate minus truth.
///
/// A quantity that the data do not yet determine has an infinite formal variance, and NaN
/// elsewhere. The innovation of a sensor that does not report is NaN throughout. With
/// [`Keep::Diagonal`], each covariance is its diagonal, as one column.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AnalysisStage {
    /// What the estimator reports.
    pub formal_cov: Stack,
    /// The covariance of the actual error.
    pub true_cov: Stack,
    /// The mean of the actual error, as a column.
    pub bias: Stack,
    /// The mean that goes with `formal_cov`, for the dispersion and the commands. That of an error
    /// is zero.
    pub formal_mean: Option<Stack>,
    /// The expected normalized error squared, per degree of freedom: 1 for an honest estimator, and
    /// infinite for one that is certain and wrong.
    pub nees: Vec<f64>,
    /// The degrees of freedom of that, while the parts of split steps are yet to be joined.
    pub(super) freedom: Vec<f64>,
    /// From [`analyze_budget`](crate::analyze_budget): each part's mean square, as a column.
    pub budget: Vec<Stack>,
    /// From the same: the derivative of the error, with a column for each state asked for.
    pub sensitivity: Option<Stack>,
}

impl AnalysisStage {
    /// The sigma that the estimator reports for one element, at this position in the result.
    pub fn formal_sigma(&self, index: usize, element: usize) -> f64 {
        self.formal_cov.variance(index, element).sqrt()
    }

    /// The root mean square error of one element, at the step with this position in the result.
    pub fn rms(&self, index: usize, element: usize) -> f64 {
        (self.true_cov.variance(index, element) + self.bias.at(index)[element].powi(2)).sqrt()
    }

    /// For each kept step, the radius about zero that holds the error of one to three elements
    /// with this probability, bias included. It is NaN where an element is undetermined.
    ///
    /// The probability may be from 1e-9 to 1 - 1e-9. Several elements need [`Keep::Full`].
    pub fn radius(&self, elements: &[usize], probability: f64) -> Result<Vec<f64>> {
        stage_radii(&self.true_cov, Some(&self.bias), elements, probability)
    }

    /// The [`radius`](Self::radius) if the assumed model were right, in which an error has no bias.
    /// It is infinite where an element is undetermined.
    pub fn formal_radius(&self, elements: &[usize], probability: f64) -> Result<Vec<f64>> {
        stage_radii(&self.formal_cov, self.formal_mean.as_ref(), elements, probability)
    }

    /// With the steps of another after its own.
    pub(super) fn followed_by(self, other: Self) -> Self {
        let lines = self.budget.into_iter().zip(&other.budget);
        Self {
            formal_cov: self.formal_cov.followed_by(&other.formal_cov),
            true_cov: self.true_cov.followed_by(&other.true_cov),
            bias: self.bias.followed_by(&other.bias),
            formal_mean: None,
            nees: [self.nees, other.nees].concat(),
            freedom: Vec::new(),
            budget: lines.map(|(own, other)| own.followed_by(other)).collect(),
            sensitivity: self.sensitivity.zip(other.sensitivity).map(|(a, b)| a.followed_by(&b)),
        }
    }

    /// Some of its quantities.
    pub(super) fn select(&self, rows: Range<usize>, is_full: bool) -> Result<Self> {
        let of_rows = |stack: &Stack| stack.select(rows.clone(), false);
        Ok(Self {
            formal_cov: self.formal_cov.select(rows.clone(), is_full)?,
            true_cov: self.true_cov.select(rows.clone(), is_full)?,
            bias: of_rows(&self.bias)?,
            formal_mean: self.formal_mean.as_ref().map(of_rows).transpose()?,
            nees: self.nees.clone(),
            freedom: Vec::new(),
            budget: self.budget.iter().map(of_rows).collect::<Result<_>>()?,
            sensitivity: self.sensitivity.as_ref().map(of_rows).transpose()?,
        })
    }
}

pub(super) struct Recorder<'a> {
    pub result: AnalysisStage,
    quantities: Quantities<'a>,
    reader: FormalReader,
    projection: Projection,
    nees: Nees,
    state_magnitudes: Vec<f64>,
    rounding_scales: Vec<f64>,
    terms: Vec<f64>,
    variances: Vec<f64>,
    formal_cov: Matrix,
    true_cov: Matrix,
}

impl<'a> Recorder<'a> {
    /// The doubles that a stage keeps of one step.
    pub fn doubles(size: usize, keep: Keep) -> usize {
        size * (2 * keep.columns(size) + 1) + 1
    }

    pub fn new(quantities: Quantities<'a>, keep: Keep, factor_columns: usize) -> Result<Self> {
        let model = &quantities.guard.problem.model;
        let (n, size, len) = (model.sizes().0, quantities.len(), quantities.kept_steps());
        let splits = quantities.stepping().is_some_and(|stepping| stepping.splits);
        let stack = |columns| Stack::zeros(len, size, columns);
        Ok(Self {
            result: AnalysisStage {
                formal_cov: stack(keep.columns(size))?,
                true_cov: stack(keep.columns(size))?,
                bias: stack(1)?,
                formal_mean: None,
                nees: try_zeros(&[len])?,
                freedom: try_zeros(&[if splits { len } else { 0 }])?,
                budget: Vec::new(),
                sensitivity: None,
            },
            quantities,
            reader: FormalReader::new(&quantities),
            projection: Projection::new(&quantities, factor_columns),
            nees: Nees::new(size, FormalReader::most_columns(&quantities), factor_columns),
            state_magnitudes: vec![0.0; n],
            rounding_scales: vec![0.0; size],
            terms: vec![0.0; size],
            variances: vec![0.0; size],
            formal_cov: Matrix::zeros(size, size),
            true_cov: Matrix::zeros(size, size),
        })
    }

    pub fn record(&mut self, finding: Finding) -> Result<()> {
        let (quantities, step) = (&self.quantities, finding.step);
        let Some(slot) = quantities.kept().slot(step) else { return Ok(()) };
        let root = self.reader.read(quantities, step, finding.formal, &mut self.variances)?;
        let factor = self.projection.apply(quantities, step, finding.factor, finding.start)?;
        square(&mut self.formal_cov, root);
        square(&mut self.true_cov, factor.columns(1, factor.ncols() - 1));
        if quantities.stage != Stage::Innovations || !quantities.guard.problem.model.is_probe(step)
        {
            quantities.uncancelled(step, finding.rounding_scales, &mut self.rounding_scales)?;
            let claim = Claim {
                variances: &self.variances,
                root,
                cov: (&self.formal_cov).into(),
                rounding_scales: &self.rounding_scales,
            };
            let (nees, freedom) = self.nees.of(&Errors { claim, factor, true_cov: &self.true_cov });
            self.result.nees[slot] = nees;
            self.result.freedom.get_mut(slot).into_iter().for_each(|own| *own = freedom);
        }

        let sign = if quantities.stage == Stage::Innovations { 1.0 } else { -1.0 };
        let bias = self.result.bias.entries_mut(slot);
        bias.iter_mut()
            .zip(factor.column(0).as_slice())
            .for_each(|(bias, mean)| *bias = 0.0 + sign * mean);
        self.store(step, slot)?;
        self.check_cancellation(finding, slot)
    }

    /// For a truth that is the assumed model. The finding's factor is the formal root.
    pub fn record_honest(&mut self, finding: Finding) -> Result<()> {
        let Finding { step, formal, .. } = finding;
        let Some(slot) = self.quantities.kept().slot(step) else { return Ok(()) };
        square(
            &mut self.formal_cov,
            self.reader.read(&self.quantities, step, formal, &mut self.variances)?,
        );
        self.true_cov.as_mut_slice().copy_from_slice(self.formal_cov.as_slice());
        let has_any = self.variances.iter().any(|variance| variance.is_finite());
        self.result.nees[slot] = if has_any { 1.0 } else { f64::NAN };
        self.store(step, slot)?;
        self.check_cancellation(finding, slot)
    }

    /// Blanks the quantities without a finite formal variance, and keeps the covariances.
    fn store(&mut self, step: usize, slot: usize) -> Result<()> {
        let bias = self.result.bias.entries_mut(slot);
        screen(&self.quantities, step, &self.variances, (&mut self.true_cov).into(), bias)?;
        for (element, &variance) in self.variances.iter().enumerate().filter(|e| !e.1.is_finite()) {
            self.formal_cov.fill_row(element, f64::NAN);
            self.formal_cov.fill_column(element, f64::NAN);
            self.formal_cov[(element, element)] = variance;
        }
        store(self.result.formal_cov.entries_mut(slot), &self.formal_cov);
        store(self.result.true_cov.entries_mut(slot), &self.true_cov);
        Ok(())
    }

    /// Refuses an error that is only the rounding of much larger terms.
    fn check_cancellation(&mut self, finding: Finding, slot: usize) -> Result<()> {
        let (quantities, step) = (&self.quantities, finding.step);
        let has_outputs = quantities.outputs().is_some();
        match finding.uncancelled {
            Some(squares) => self.state_magnitudes.copy_from_slice(squares),
            None if has_outputs => {
                row_squares(&mut self.state_magnitudes, finding.factor, uniform(1.0))
            }
            None => return Ok(()),
        }
        self.state_magnitudes.iter_mut().for_each(|square| *square = square.sqrt());
        quantities.uncancelled(step, &self.state_magnitudes, &mut self.terms)?;
        if has_outputs {
            quantities.uncancelled(step, finding.rounding_scales, &mut self.rounding_scales)?;
        }
        for (i, bias) in self.result.bias.entries(slot).iter().enumerate() {
            let magnitude =
                (self.true_cov[(i, i)] + bias * bias + self.variances[i] + UNDERFLOW).sqrt();
            // An output may be exactly zero, as the sum of errors that are not.
            let floor = if has_outputs { self.rounding_scales[i] } else { 0.0 };
            if self.terms[i] > MOST_CANCELLATION * (magnitude + floor) {
                let (name, step) = quantities.place(step, i);
                return Err(match has_outputs {
                    true => Error::LostOutput { output: name.into(), step },
                    false => Error::LostPrecision { state: name.into(), step },
                });
            }
        }
        Ok(())
    }
}

fn store(target: &mut [f64], covariance: &Matrix) {
    if target.len() == covariance.len() {
        target.copy_from_slice(covariance.as_slice());
    } else {
        target.iter_mut().enumerate().for_each(|(i, variance)| *variance = covariance[(i, i)]);
    }
}
