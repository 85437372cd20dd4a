//! The extended Rauch-Tung-Striebel smoother, in a form that inverts no covariance.
//!
//! A state's deviation from its estimate is `U` times independent variables, whose variances are
//! `D`. The filter's two updates say how the variables before them follow from those after them.
//! The smoother carries the mean and the covariance of the variables back by these relations, so a
//! singular transition, an exact sensor and a mode that has died out are no special cases.

use super::factors::{Factors, Sums};
use super::lanes::{Lanes, dot, vectorized};
use super::reporter::Reported;

/// What the way back needs of one step.
#[derive(Clone)]
pub(super) struct Record {
    /// The predicted variables are `shift` plus this `U` times the filtered ones.
    pub update: Factors,
    pub shift: Vec<Lanes>,
    /// The filtered variables are this matrix times the next predicted ones, plus the residuals.
    regression: Vec<Lanes>,
    residuals: Vec<Lanes>,
    weights: Vec<Lanes>,
    /// The filter's result at this step, if it is kept.
    pub factors: Factors,
    pub reported: Reported,
}

impl Record {
    pub fn new(n: usize) -> Self {
        Self {
            update: Factors::identity(n),
            shift: vec![Lanes::ZERO; n],
            regression: vec![Lanes::ZERO; n * n],
            residuals: Vec::new(),
            weights: Vec::new(),
            factors: Factors::identity(n),
            reported: Reported::default(),
        }
    }

    /// About how many rows of lanes it takes, with so many normals and quantities.
    pub fn rows(n: usize, normals: usize, quantities: usize) -> usize {
        (n + 1) * (4 * n + normals) + 2 * quantities
    }

    pub fn begin(&mut self) {
        self.update.reset(self.shift.len());
        self.shift.fill(Lanes::ZERO);
    }

    /// Keeps the factors of the states, which are the last elements.
    pub fn take_update(&mut self, filtered: &Factors) {
        let (n, first) = (self.shift.len(), filtered.size() - self.shift.len());
        for (i, row) in self.factors.u.chunks_mut(n).enumerate() {
            row[i..].copy_from_slice(filtered.row(first + i, first + i));
        }
        self.factors.d.copy_from_slice(&filtered.d[first..]);
    }

    /// Factors the `sums`, which have a row for each filtered variable before those of the states.
    pub fn take_prediction(&mut self, sums: &mut Sums, predicted: &mut Factors) {
        let n = self.shift.len();
        sums.factor(n, predicted, &mut self.regression);
        self.weights.clone_from(&sums.weights);
        self.residuals.clear();
        self.residuals.extend_from_slice(&sums.entries[..n * sums.weights.len()]);
    }
}

#[derive(Clone)]
pub(super) struct Smoother {
    /// The mean and the covariance of the filtered variables of the present step, given all data.
    mean: Vec<Lanes>,
    factors: Factors,
    /// The same of some `U` times them.
    pub mapped_mean: Vec<Lanes>,
    pub mapped: Factors,
    sums: Sums,
}

impl Smoother {
    pub fn new(n: usize) -> Self {
        let (mean, factors) = (vec![Lanes::ZERO; n], Factors::identity(n));
        Self {
            mapped_mean: mean.clone(),
            mapped: factors.clone(),
            mean,
            factors,
            sums: Sums::default(),
        }
    }

    /// Goes to the last step. The lanes that are `spoilt` have no estimate at any step.
    pub fn begin(&mut self, last: &Record, spoilt: &Lanes) {
        self.mean.fill(*spoilt);
        self.factors.reset(self.mean.len());
        self.factors.d.copy_from_slice(&last.factors.d);
    }

    /// Maps to what the smoother adds to the filtered state, and to the covariance of the result.
    pub fn map_to_states(&mut self, record: &Record) {
        self.map(&record.factors);
    }

    /// Maps to the predicted variables, for the step before.
    pub fn leave(&mut self, record: &Record) {
        self.map(&record.update);
        self.mapped_mean.iter_mut().zip(&record.shift).for_each(|(mean, shift)| mean.add(shift));
    }

    /// Goes to the step before the one that it has left.
    pub fn enter(&mut self, record: &Record) {
        let (n, width) = (self.mean.len(), record.weights.len());
        vectorized!({
            self.sums.begin(n, &[&self.mapped.d, &record.weights], 0);
            for (i, regression) in record.regression.chunks(n).enumerate() {
                self.mean[i] = dot(regression, &self.mapped_mean);
                let row = self.sums.row(i);
                for (j, coefficient) in regression.iter().enumerate() {
                    self.mapped.add_row(j, 0, coefficient, row);
                }
                row[n..].copy_from_slice(&record.residuals[i * width..][..width]);
            }
        });
        self.sums.factor(n, &mut self.factors, &mut []);
    }

    fn map(&mut self, by: &Factors) {
        let n = self.mean.len();
        vectorized!({
            for (i, row) in self.mapped.u.chunks_mut(n).enumerate() {
                self.mapped_mean[i] = dot(by.row(i, i), &self.mean[i..]);
                row[i..].fill(Lanes::ZERO);
                for (j, entry) in (i..).zip(by.row(i, i)) {
                    self.factors.add_row(j, 0, entry, row);
                }
            }
            self.mapped.d.copy_from_slice(&self.factors.d);
        });
    }
}
