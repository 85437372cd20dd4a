//! The directions of the state that neither a prior nor a measurement has determined.
//!
//! An information matrix alone cannot tell a direction that it lacks from one that it has lost to
//! rounding. These are followed by elimination, which loses no digits to squaring.

use crate::Model;
use crate::linalg::{Matrix, SpanKeeper, View, ViewMut, flush};

/// Works on a square matrix whose first columns are the directions, and whose others are zero.
#[derive(Clone)]
pub(crate) struct Undetermined {
    pub scales: Vec<f64>,
    scratch: Vec<f64>,
    terms: Vec<f64>,
    keeper: SpanKeeper,
    /// The directions, each with zeros at the anchors of those before it.
    copy: Matrix,
    /// States which, if they were known, would leave nothing undetermined. To pretend that they are
    /// measured makes the information invertible, and changes no determined quantity.
    pub anchors: Vec<usize>,
}

impl Undetermined {
    pub fn new(scales: &[f64]) -> Self {
        let n = scales.len();
        let (scratch, copy, anchors) = (vec![0.0; n], Matrix::zeros(n, n), Vec::with_capacity(n));
        Self {
            scales: scales.to_vec(),
            terms: scratch.clone(),
            keeper: SpanKeeper::new(n),
            scratch,
            copy,
            anchors,
        }
    }

    pub fn initial(model: &Model, mut directions: ViewMut) {
        let states = (0..directions.nrows()).filter(|&state| !model.has_prior(state));
        states.enumerate().for_each(|(j, state)| directions[(state, j)] = 1.0);
    }

    pub fn count(directions: View) -> usize {
        directions.column_iter().take_while(|column| column.iter().any(|&x| x != 0.0)).count()
    }

    /// Leaves the directions that `h x` does not see.
    pub fn observe(&mut self, directions: &mut ViewMut, h: &[f64]) {
        let (count, seen) = (Self::count((&*directions).into()), &mut self.scratch);
        (0..count).for_each(|j| seen[j] = flushed(h.iter().zip(&directions.column(j))));
        let by_magnitude = |a: &usize, b: &usize| seen[*a].abs().total_cmp(&seen[*b].abs());
        let Some(pivot) = (0..count).max_by(by_magnitude).filter(|&j| seen[j] != 0.0) else {
            return;
        };
        for j in (0..count).filter(|&j| j != pivot) {
            for i in 0..h.len() {
                let (own, taken) =
                    (directions[(i, j)], seen[j] / seen[pivot] * directions[(i, pivot)]);
                directions[(i, j)] = flush(own - taken, own.abs() + taken.abs());
            }
        }
        directions.swap_columns(pivot, count - 1);
        directions.fill_column(count - 1, 0.0);
    }

    /// Takes the directions through an invertible map.
    pub fn map(&mut self, directions: &mut ViewMut, map: View) {
        self.find_anchors((&*directions).into());
        for j in 0..self.anchors.len() {
            for (i, (entry, terms)) in self.scratch.iter_mut().zip(&mut self.terms).enumerate() {
                let (row, own) = (map.row(i), directions.column(j));
                *entry = flushed(row.iter().zip(&own));
                *terms = row.iter().zip(&own).map(|(a, b)| (a * b).abs()).sum();
            }
            let before =
                self.copy.as_slice().chunks_exact(map.nrows()).zip(self.anchors.iter().copied());
            self.keeper.keep(&mut self.scratch, &self.terms, before);
            // Only the direction matters, and its length could overflow in time.
            let shares = self.scratch.iter().zip(&self.scales).map(|(x, scale)| x.abs() / scale);
            let length = shares.fold(f64::MIN_POSITIVE, f64::max);
            (0..map.nrows()).for_each(|i| directions[(i, j)] = self.scratch[i] / length);
        }
    }

    pub fn find_anchors(&mut self, directions: View) {
        let count = Self::count(directions);
        self.anchors.clear();
        self.copy.columns_mut(0, count).copy_from(&directions.columns(0, count));
        for j in 0..count {
            let magnitude = |i: &usize| self.copy[(*i, j)].abs() / self.scales[*i];
            let candidates = (0..self.scales.len()).filter(|state| !self.anchors.contains(state));
            let state = candidates
                .max_by(|a, b| magnitude(a).total_cmp(&magnitude(b)))
                .expect("count <= states");
            self.anchors.push(state);
            for later in j + 1..count {
                let factor = self.copy[(state, later)] / self.copy[(state, j)];
                let (own, mut other) = self.copy.columns_range_pair_mut(j, later);
                other.axpy(-factor, &own, 1.0);
            }
        }
    }
}

/// A dot product, or zero if it is only rounding.
pub(crate) fn flushed<'a>(pairs: impl Iterator<Item = (&'a f64, &'a f64)>) -> f64 {
    let (sum, terms) =
        pairs.fold((0.0, 0.0), |(sum, terms), (a, b)| (sum + a * b, terms + (a * b).abs()));
    flush(sum, terms)
}
