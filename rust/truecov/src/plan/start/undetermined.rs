//! Keeps the undetermined columns fit to be followed for any number of steps.
//!
//! They may grow, decay or fall together for ever, and so may the ordinary deviation along them.

use super::Start;
use crate::linalg::{Matrix, Rows, Tracked, TrackedMatrix};

/// The last anchor of a direction stays so, unless another state has this many times its share.
const LOYALTY: f64 = 4.0;
/// A direction counts as decaying once it has shrunk by this factor.
const DECAYED: f64 = 30.0;
/// The rounding, in natural units, that a decaying direction may gather.
const MOST_ROUNDING: f64 = 1e-13;
/// A direction that has shrunk to so few natural scales in one step may have been wiped out.
const TINY: f64 = 1e-10;
/// The natural scales of ordinary deviation along a direction, past which `delta` absorbs it ...
const MOST_SPREAD: f64 = 1e3;
/// ... but for this share, which an exact sensor may still need.
const LEFT: f64 = 1e-5;

/// The undetermined directions of the last update, each under its *anchor*: the state that it moves
/// by one natural scale, and the others do not move.
#[derive(Clone)]
pub(super) struct LastDirections {
    directions: TrackedMatrix,
    /// For each state, one more than the row of the direction that it anchors, or zero.
    rows: Vec<f64>,
    /// The anchor of each column in the present update.
    anchors: Vec<Option<usize>>,
    /// How many directions there are, and how far each anchor's has shrunk since that changed.
    count: [f64; 1],
    decays: Vec<f64>,
}

impl LastDirections {
    pub fn new(states: usize, capacity: usize) -> Self {
        let directions = TrackedMatrix::zeros(capacity, states);
        let (rows, decays) = (vec![0.0; states], vec![1.0; states]);
        Self { directions, rows, anchors: vec![None; capacity], count: [0.0], decays }
    }

    fn anchored_at(&self, state: usize) -> Option<&[Tracked]> {
        let row = (self.rows[state] as usize).checked_sub(1)?;
        (row < self.directions.height()).then(|| self.directions.row(row))
    }

    pub fn memory(&mut self, visit: &mut dyn FnMut(&mut [f64])) {
        visit(bytemuck::cast_slice_mut(&mut self.directions.entries));
        [&mut self.rows[..], &mut self.count, &mut self.decays].into_iter().for_each(visit);
    }
}

impl Start {
    /// Gives each of the columns from `first` on an anchor of its own.
    pub(super) fn separate_undetermined(&mut self, first: usize) {
        let (count, height) = (self.len(), self.rows.height());
        // A direction that has just been split off a determined one has not decayed.
        if self.last.count != [(count - first) as f64] {
            self.last.count = [(count - first) as f64];
            self.last.decays.fill(1.0);
        }
        for j in first..count {
            let anchor = self.best_anchor(j, |state| self.last.anchored_at(state).is_some());
            let anchor = anchor.filter(|&anchor| !self.is_only_rounding(anchor, j, first));
            self.last.anchors[j] = anchor;
            let Some(anchor) = anchor else {
                // The dynamics have wiped it out.
                self.sensitivity().for_each(|state| self.rows[(state, j)] = Tracked::default());
                continue;
            };
            let factor = self.rows[(anchor, j)].recip() * Tracked::exact(self.scales[anchor]);
            let decay = &mut self.last.decays[anchor];
            *decay = (*decay * factor.value().abs()).clamp(1.0, DECAYED * DECAYED);
            self.rows.scale_column(j, 0..height, factor);
            self.rows.eliminate((anchor, j), first..count, &mut self.ratios);
        }
        if self.last.decays.iter().any(|&decay| decay > DECAYED) {
            (first..count).for_each(|j| self.hold_rounding(j));
        }
        self.last.rows.fill(0.0);
        for j in first..count {
            let Some(anchor) = self.last.anchors[j] else { continue };
            self.last.rows[anchor] = (j + 1) as f64;
            self.sensitivity().for_each(|i| self.last.directions[(j, i)] = self.rows[(i, j)]);
        }
    }

    /// Whether an undetermined column, which has just been separated, moves no state.
    pub(super) fn is_wiped_out(&self, j: usize) -> bool {
        self.last.anchors[j].is_none()
    }

    /// Whether a column is tiny even at its anchor, and no more than its rounding in some state. That
    /// with which the `determined` columns were taken out of it is in their rows of `R`.
    fn is_only_rounding(&self, anchor: usize, j: usize, determined: usize) -> bool {
        let share = self.rows[(anchor, j)].value().abs() / self.scales[anchor];
        let rounding = |state: usize| {
            let rows = (0..determined).zip(self.information());
            let taken =
                rows.map(|(l, row)| self.loading(state, l).abs() * self.rows[(row, j)].rounding());
            (self.rows[(state, j)].rounding() + taken.sum::<f64>()) / self.scales[state]
        };
        share < TINY && self.sensitivity().any(|state| share <= self.margin * rounding(state))
    }

    fn best_anchor(&self, j: usize, is_preferred: impl Fn(usize) -> bool) -> Option<usize> {
        let share = |state: usize| {
            let loyalty = if is_preferred(state) { LOYALTY } else { 1.0 };
            loyalty * self.rows[(state, j)].value().abs() / self.scales[state]
        };
        let is_moved = |&state: &usize| {
            self.rows[(state, j)].value().is_normal()
                && self.rows[(state, j)].stands_out(self.margin)
        };
        self.sensitivity().filter(is_moved).reduce(|a, b| if share(b) > share(a) { b } else { a })
    }

    /// An unobservable mode that decays faster than the others would sink into its own rounding.
    /// So a direction that has moved only by rounding is put back, and old rounding is forgotten.
    fn hold_rounding(&mut self, j: usize) {
        let (_, rounding) = self.strength(j, 0..self.len());
        if rounding > MOST_ROUNDING {
            self.rows.scale_column(
                j,
                self.dropped().start..self.rows.height(),
                Tracked::exact(MOST_ROUNDING / rounding),
            );
        }
        let Some(last) = self.last.anchors[j].and_then(|anchor| self.last.anchored_at(anchor))
        else {
            return;
        };
        let is_blurred = |i: usize| self.rows[(i, j)].rounding() > MOST_ROUNDING * self.scales[i];
        let has_moved = |i: usize| {
            let change = self.rows[(i, j)] + -last[i];
            change.stands_out(self.margin) && change.value().abs() > MOST_ROUNDING * self.scales[i]
        };
        if self.sensitivity().any(is_blurred) && !self.sensitivity().any(has_moved) {
            self.sensitivity().for_each(|i| self.rows[(i, j)] = last[i]);
        }
    }

    /// Takes out of the filtered deviation what lies far along undetermined columns, where it could
    /// only swamp the rest. `delta` grows by as much: by each column's row of `absorbed`, times the
    /// variables of the deviation. Says whether there was any.
    pub fn absorb(&self, state: &mut Rows, mut absorbed: Option<&mut Matrix>) -> bool {
        let mut has_absorbed = false;
        for j in (0..self.staying).filter(|&j| self.columns[j].is_undetermined()) {
            let is_far =
                |&anchor: &usize| state.variance[anchor].sqrt() > MOST_SPREAD * self.scales[anchor];
            let anchor = self.best_anchor(j, |state| self.last.anchored_at(state).is_some());
            let Some(anchor) = anchor.filter(is_far) else { continue };
            let factor = (1.0 - LEFT) / self.rows[(anchor, j)].value();
            for (variable, mut column) in state.values.column_iter_mut().enumerate() {
                let share = factor * column[anchor];
                for i in self.sensitivity().filter(|&i| self.rows[(i, j)].stands_out(self.margin)) {
                    column[i] -= share * self.rows[(i, j)].value();
                }
                if let Some(absorbed) = &mut absorbed {
                    absorbed[(j, variable)] = share;
                }
            }
            has_absorbed = true;
        }
        has_absorbed
    }
}
