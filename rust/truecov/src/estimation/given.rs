//! The matrices that a caller gives for one update, and updates of another height than the model's.

use nalgebra::{Dyn, VecStorage};

use super::seen::Seen;
use super::stepper::{Sensing, Stepper};
use crate::linalg::{Matrix, copy};
use crate::{Error, Model, Result};

/// Copies with room for so many sensors, in which the rows that are not used are harmless.
pub(super) struct Given {
    h: Matrix,
    r: Matrix,
    d: Matrix,
}

impl Given {
    pub fn new(n: usize, m: usize) -> Self {
        Self { h: Matrix::zeros(m, n), r: Matrix::zeros(m, m), d: Matrix::zeros(m, 1) }
    }

    /// `given` is for the first `height` sensors, and `y` is NaN for all that are not used.
    pub fn take(&mut self, given: Sensing, height: usize, y: &[f64]) -> Result<Sensing<'_>> {
        let Self { h, r, d } = self;
        let unused = || (0..y.len()).filter(|&sensor| y[sensor].is_nan());
        for (argument, columns, from, to) in
            [("H", h.ncols(), given.h, &mut *h), ("R", height, given.r, r), ("d", 1, given.d, d)]
        {
            let (Some(from), expected) = (from, (height, columns)) else { continue };
            if from.shape() != expected {
                return Err(Error::Shape { place: argument.into(), expected, found: from.shape() });
            }
            copy(to.view_mut((0, 0), expected), from.view((0, 0), expected));
            unused().for_each(|sensor| to.fill_row(sensor, 0.0));
        }
        for sensor in unused().filter(|_| given.r.is_some()) {
            // With a variance, it does not pass for an exact sensor.
            self.r.fill_column(sensor, 0.0);
            self.r[(sensor, sensor)] = 1.0;
        }
        let [h, r, d] = [(given.h, &self.h), (given.r, &self.r), (given.d, &self.d)]
            .map(|(given, own)| given.map(|_| own.into()));
        Ok(Sensing { h, r, d })
    }
}

/// All that an update needs which has a row for each sensor.
pub(super) struct Intake {
    pub given: Given,
    pub stepper: Stepper,
    pub seen: Seen,
}

impl Intake {
    pub fn new(model: &Model, start_columns: usize) -> Self {
        let (n, m, _) = model.sizes();
        let seen = Seen::new(model, start_columns);
        Self { given: Given::new(n, m), stepper: Stepper::new(model), seen }
    }
}

/// For rows that are not the model's sensors. It has room for the most that have come so far.
pub(super) struct OtherRows {
    pub intake: Intake,
    /// The innovations' covariance, without the spare rows.
    cov: Matrix,
}

impl OtherRows {
    pub fn new(model: &Model, room: usize, start_columns: usize) -> Result<Self> {
        let intake = Intake::new(&model.with_unnamed_rows(room)?, start_columns);
        Ok(Self { intake, cov: Matrix::zeros(room, room) })
    }

    pub fn room(&self) -> usize {
        self.intake.seen.y.len()
    }

    /// What the last update saw, and the covariance of its first rows.
    pub fn seen(&mut self, height: usize) -> (&Seen, &Matrix) {
        // The memory stays, since it has had the full size.
        let mut entries: Vec<f64> =
            std::mem::replace(&mut self.cov, Matrix::zeros(0, 0)).data.into();
        entries.resize(height * height, 0.0);
        self.cov = Matrix::from_data(VecStorage::new(Dyn(height), Dyn(height), entries));
        copy(&mut self.cov, self.intake.seen.cov.view((0, 0), (height, height)));
        (&self.intake.seen, &self.cov)
    }
}

/// What the model says of its own sensors would apply to such rows whenever their number happened
/// to be the model's, and not otherwise. So it must say nothing that the call does not replace.
pub(super) fn check_other_height(model: &Model, given: Sensing, own: &Stepper) -> Result<()> {
    let obstacle = if own.is_correlated {
        "the model's S is about its own sensors"
    } else if model.has_schedule() {
        "the model's available is about its own sensors"
    } else if model.periods.is_some() {
        "the model's periods are about its own sensors"
    } else if given.r.is_none() {
        "R must be given too"
    } else if given.d.is_none() && own.has_offset {
        "d must be given too, since the model has one"
    } else {
        return Ok(());
    };
    let (m, height) = (model.sizes().1, given.h.map_or(0, |h| h.nrows()));
    let requirement = format!(
        "of the model's height, {m}, with NaN in y for a sensor that is missing: with {height} \
         rows, {obstacle}"
    );
    Err(Error::Invalid { argument: "H", requirement })
}
