//! What the start adds to the error of some quantities, and how far that can be trusted.

use super::{Column, Start};
use crate::linalg::{Matrix, Tracked, TrackedMatrix, View, add_multiple};
use crate::precision::{NEGLIGIBLE, SIX_DIGITS};

/// The model's entries may be a few times further off than their last bit.
const CAUTION: f64 = 4.0;
/// With a prior there is no doubt about the rank, and the figures are right for the matrices as
/// given. It is still worth a warning if their last bits count for this share of a sigma.
const SENSITIVE: f64 = 1e-4;

/// The factor of each state, the second argument, in each quantity.
pub(crate) type Factors<'a> = &'a dyn Fn(usize, usize) -> f64;

/// How a quantity stands at one step of the start.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Standing {
    Sound,
    Undetermined,
    /// It has no prior, and the data determine it only to fewer than six digits.
    Faint,
    /// Its vast prior magnifies rounding too much.
    Swamped,
}

#[derive(Clone)]
pub(crate) struct Loadings {
    finite: Matrix,
    undetermined: Matrix,
    /// For each quantity, how far rounding may move its estimate through the columns without a
    /// prior and through those with one, and the least that counts.
    errors: Vec<[f64; 3]>,
    count: usize,
    sum: Vec<Tracked>,
    /// For innovations, the undetermined columns before they are rounded.
    unrounded: Option<TrackedMatrix>,
    /// Whether the start has taken matrices that were rounded again after they were given.
    pub has_own_rounding: bool,
    /// For the smoother, a root of the covariance of `zeta`. Its first columns stand for the same
    /// variables as those of the ordinary root. Otherwise the two are independent.
    pub root: Option<Matrix>,
}

impl Loadings {
    pub fn new(quantities: usize, capacity: usize) -> Self {
        Self {
            finite: Matrix::zeros(quantities, capacity),
            undetermined: Matrix::zeros(quantities, capacity),
            errors: vec![[0.0; 3]; quantities],
            count: 0,
            sum: vec![Tracked::default(); capacity],
            unrounded: None,
            has_own_rounding: false,
            root: None,
        }
    }

    /// With their undetermined columns in echelon form: a sensor has one of its own if it is still
    /// undetermined given those before it. The likelihood then has nothing left to decide.
    pub fn of_innovations(sensors: usize, capacity: usize) -> Self {
        Self {
            unrounded: Some(TrackedMatrix::zeros(sensors, capacity)),
            ..Self::new(sensors, capacity)
        }
    }

    /// For the start's states, or for the quantities with these factors.
    pub fn read(&mut self, start: &Start, factor: Option<Factors>) {
        let information = Some((&start.rows, start.information().start));
        self.assign(
            (&start.rows, information),
            start.columns(),
            (&start.scales, start.margin),
            factor,
        );
    }

    /// The first rows of `sensitivity` are the derivatives of the states by `delta`. `information`
    /// has `R` from a row on, unless the shifts in that have been handed over.
    pub(super) fn assign(
        &mut self,
        (sensitivity, information): (&TrackedMatrix, Option<(&TrackedMatrix, usize)>),
        columns: &[Column],
        (scales, margin): (&[f64], f64),
        factor: Option<Factors>,
    ) {
        self.count = columns.len();
        let sum = &mut self.sum[..columns.len()];
        for (i, errors) in self.errors.iter_mut().enumerate() {
            let mut scale = 0.0;
            if let Some(factor) = factor {
                sum.fill(Tracked::default());
                for (state, state_scale) in scales.iter().enumerate() {
                    let factor = factor(i, state);
                    add_multiple(sum, sensitivity.row(state), Tracked::given(factor));
                    scale += factor.abs() * state_scale;
                }
            } else {
                sum.copy_from_slice(sensitivity.row(i));
                scale = scales[i];
            }
            if let Some((rows, first)) = information {
                for (j, column) in columns.iter().enumerate().filter(|e| !e.1.is_undetermined()) {
                    // `R` is diagonal but for shifts, which the other columns are to lose with it.
                    let own = sum[j];
                    add_multiple(
                        sum,
                        rows.row(first + j),
                        Tracked::exact(-own.value() * column.sigma),
                    );
                    sum[j] = own;
                }
            }
            *errors = [0.0, 0.0, NEGLIGIBLE * scale];
            for (j, (entry, column)) in sum.iter().zip(columns).enumerate() {
                let is_moved = column.is_undetermined() && entry.stands_out(margin);
                self.undetermined[(i, j)] = if is_moved { entry.value() } else { 0.0 };
                self.finite[(i, j)] =
                    if column.is_undetermined() { 0.0 } else { entry.value() * column.sigma };
                if let Some(unrounded) = &mut self.unrounded {
                    unrounded[(i, j)] = if is_moved { *entry } else { Tracked::default() };
                }
                let error = if !column.is_undetermined() {
                    let spread = self.root.as_ref().map_or(1.0, |root| root.row(j).norm());
                    let rounding = entry.rounding() + entry.value().abs() * column.doubt;
                    CAUTION * rounding * column.sigma.abs() * spread
                } else if margin * entry.rounding() > SIX_DIGITS * scale {
                    // The direction is too blurred to tell whether it moves this quantity.
                    f64::INFINITY
                } else {
                    0.0
                };
                let largest = &mut errors[usize::from(column.has_prior())];
                *largest = largest.max(error);
            }
        }
        self.separate_sensors(margin);
    }

    fn separate_sensors(&mut self, margin: f64) {
        let (Some(unrounded), count, mut taken) = (&mut self.unrounded, self.count, 0) else {
            return;
        };
        unrounded.width = count;
        for i in 0..unrounded.height() {
            let magnitude = |j: &usize| unrounded[(i, *j)].value().abs();
            let moving = (taken..count).filter(|&j| unrounded[(i, j)].stands_out(margin));
            if let Some(pivot) = moving.max_by(|a, b| magnitude(a).total_cmp(&magnitude(b))) {
                unrounded.swap_columns(taken, pivot);
                unrounded.eliminate((i, taken), taken + 1..count, &mut self.sum);
                taken += 1;
            }
            for (j, entry) in unrounded.row(i).iter().enumerate() {
                self.undetermined[(i, j)] = if j < taken { entry.value() } else { 0.0 };
            }
        }
    }

    /// The quantities' error is this times `zeta`, and their estimate gains this times `z`.
    pub fn finite(&self) -> View<'_> {
        self.finite.columns(0, self.count)
    }

    /// How the undetermined columns move the quantities. The other columns are zero.
    pub fn undetermined(&self) -> View<'_> {
        self.undetermined.columns(0, self.count)
    }

    /// For a quantity whose figures are to be measured against this sigma.
    pub fn standing(&self, quantity: usize, sigma: f64) -> Standing {
        let [without_prior, with_prior, negligible] = self.errors[quantity];
        let tolerance = |share: f64| share * sigma + negligible;
        if self.undetermined().row(quantity).iter().any(|&entry| entry != 0.0) {
            Standing::Undetermined
        } else if without_prior > tolerance(SIX_DIGITS) {
            Standing::Faint
        } else if with_prior > tolerance(if self.has_own_rounding { SIX_DIGITS } else { SENSITIVE })
        {
            Standing::Swamped
        } else {
            Standing::Sound
        }
    }
}
