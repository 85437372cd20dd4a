//! The whole turns that one step's measurements of angles lack.
//!
//! A value takes the turn that is nearest to its prediction. Where the prediction is too wide to
//! tell, the sensors are taken one by one, the surest first, and each is predicted from those before
//! it too (Teunissen's integer bootstrapping). Two compasses at 358 and 4 then agree with each other,
//! whatever the prior's mean.

use crate::linalg::{Matrix, View, copy_transposed, dot, flush};

/// A prediction tells the turn by itself if half a period is at least so many of its sigmas.
const SURE: f64 = 6.0;

/// What to add to `value`, to bring it within half a period of zero. NaN gets nothing.
pub(super) fn nearest_turn(value: f64, period: f64) -> f64 {
    if value.abs() > 0.5 * period { -period * (value / period).round() } else { 0.0 }
}

/// The sensors are taken in this order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Place {
    /// It has no period, or its prediction has told its turn.
    Settled,
    /// With its sigma in periods.
    Wide(f64),
    /// With its negated period, so that a coarse sensor comes before a fine one.
    Undetermined(f64),
}

/// Its matrices have a row for each sensor, and a column for each run. No method allocates.
pub(super) struct Turns {
    /// Infinite for a sensor that does not wrap.
    pub periods: Vec<f64>,
    /// Which sensors are used. [`find`](Self::find) spoils it.
    pub is_pending: Vec<bool>,
    /// Each value minus its prediction, which is arbitrary but finite where it is undetermined.
    /// It is spoiled too.
    pub innovations: Matrix,
    /// Each value minus the sensor's last one, which stands in for such a prediction. NaN if none.
    pub changes: Matrix,
    /// What to add to each value.
    pub shifts: Matrix,
    /// A column for each sensor: its undetermined directions, and below them its root.
    errors: Matrix,
    is_open: Vec<bool>,
}

impl Turns {
    /// `width` is the most columns of a root and of undetermined directions together.
    pub fn new(sensors: usize, width: usize, runs: usize) -> Self {
        let [innovations, changes, shifts] = [(); 3].map(|()| Matrix::zeros(sensors, runs));
        Self {
            periods: vec![f64::INFINITY; sensors],
            is_pending: vec![false; sensors],
            innovations,
            changes,
            shifts,
            errors: Matrix::zeros(width, sensors),
            is_open: vec![false; sensors],
        }
    }

    /// Finds the shifts, from a root of the innovations' covariance and the directions in which
    /// that is infinite.
    pub fn find(&mut self, root: View, undetermined: View) {
        let (m, split) = (self.periods.len(), undetermined.ncols());
        self.errors.fill(0.0);
        copy_transposed(self.errors.rows_mut(0, split), undetermined);
        copy_transposed(self.errors.rows_mut(split, root.ncols()), root);
        self.shifts.fill(0.0);
        for sensor in 0..m {
            self.is_open[sensor] = self.is_pending[sensor] && self.periods[sensor].is_finite();
            let place = self.place(sensor, split);
            if matches!(place, Place::Wide(sigma) if SURE * sigma <= 0.5) {
                self.settle(sensor, place);
            }
        }
        while self.is_open.contains(&true) {
            let places = (0..m).filter(|&i| self.is_pending[i]).map(|i| (i, self.place(i, split)));
            let (sensor, place) = places
                .reduce(|first, other| if other.1 < first.1 { other } else { first })
                .expect("an open sensor is pending");
            self.settle(sensor, place);
            self.is_pending[sensor] = false;
            self.condition_on(sensor, split);
        }
    }

    fn place(&self, sensor: usize, split: usize) -> Place {
        if !self.is_open[sensor] {
            return Place::Settled;
        }
        let (undetermined, root) = self.errors.column(sensor).data.into_slice().split_at(split);
        match undetermined.iter().any(|&entry| entry != 0.0) {
            true => Place::Undetermined(-self.periods[sensor]),
            false => Place::Wide(dot(root, root).sqrt() / self.periods[sensor]),
        }
    }

    fn settle(&mut self, sensor: usize, place: Place) {
        self.is_open[sensor] = false;
        for run in 0..self.shifts.ncols() {
            let residual = match place {
                Place::Settled => return,
                Place::Wide(_) => self.innovations[(sensor, run)],
                Place::Undetermined(_) => self.changes[(sensor, run)],
            };
            self.shifts[(sensor, run)] = nearest_turn(residual, self.periods[sensor]);
            self.innovations[(sensor, run)] += self.shifts[(sensor, run)];
        }
    }

    /// Takes out of the pending sensors what this one says of them.
    fn condition_on(&mut self, sensor: usize, split: usize) {
        let magnitude = |j: &usize| self.errors[(*j, sensor)].abs();
        let direction = (0..split)
            .filter(|j| magnitude(j) > 0.0)
            .max_by(|a, b| magnitude(a).total_cmp(&magnitude(b)));
        for other in (0..self.periods.len()).filter(|&other| self.is_pending[other]) {
            let (own, mut theirs) = self.errors.columns_range_pair_mut(sensor, other);
            let (own, theirs) = (own.as_slice(), theirs.as_mut_slice());
            let factor = match direction {
                Some(j) => theirs[j] / own[j],
                None => dot(own, theirs) / dot(own, own),
            };
            // An exact sensor that repeats what is known says nothing.
            if !factor.is_finite() {
                continue;
            }
            for (entry, own) in theirs.iter_mut().zip(own) {
                *entry = flush(*entry - factor * own, entry.abs() + (factor * own).abs());
            }
            for mut run in self.innovations.column_iter_mut() {
                run[other] -= factor * run[sensor];
            }
        }
    }
}
