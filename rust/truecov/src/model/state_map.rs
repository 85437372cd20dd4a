//! The map `x = M x_truth` between the states of two models, and the differences that it defines.

use std::sync::Arc;

use super::Series;
use crate::Result;
use crate::linalg::Matrix;

/// The nonzero entries of each row or column of a matrix, as position and factor.
pub(crate) type Sums = Vec<Vec<(usize, f64)>>;

#[derive(Debug)]
pub(crate) struct StateMap {
    /// For each assumed state.
    pub rows: Sums,
    /// For each true state.
    pub columns: Sums,
    /// The share of its terms below which an entry of a difference is rounding error.
    rounding: f64,
}

impl StateMap {
    pub fn new(map: &Matrix) -> Self {
        let (n, true_n) = map.shape();
        let (mut rows, mut columns) = (vec![Vec::new(); n], vec![Vec::new(); true_n]);
        for (index, &factor) in map.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            rows[index % n].push((index / n, factor));
            columns[index / n].push((index % n, factor));
        }
        // Picking states out rounds nothing, so then even the smallest difference is meant.
        let picks = rows.iter().chain(&columns).all(|sum| matches!(sum[..], [] | [(_, 1.0)]));
        let rounding = if picks { 0.0 } else { 4.0 * (n + true_n) as f64 * f64::EPSILON };
        Self { rows, columns, rounding }
    }

    pub fn is_identity(&self) -> bool {
        self.rows.len() == self.columns.len()
            && self.rows.iter().enumerate().all(|(i, sum)| sum[..] == [(i, 1.0)])
    }

    /// These columns of `M`.
    pub fn select_columns(&self, columns: &[usize]) -> Matrix {
        let mut map = Matrix::zeros(self.rows.len(), columns.len());
        for (j, &state) in columns.iter().enumerate() {
            self.columns[state].iter().for_each(|&(i, factor)| map[(i, j)] = factor);
        }
        map
    }

    /// These columns of `left * truth - assumed * M`, where `left` is `M` if `is_mapped`.
    pub fn difference(
        self: &Arc<Self>,
        [truth, assumed]: [&Series; 2],
        columns: &[usize],
        is_mapped: bool,
    ) -> Result<Series> {
        let readers: Sums = columns.iter().map(|&state| self.columns[state].clone()).collect();
        let (truth, width) = (truth.select_columns(columns), columns.len());
        if self.rounding == 0.0 {
            let truth = if is_mapped { truth.combine_rows(&self.rows) } else { truth };
            return truth.minus(&assumed.combine_columns(&readers));
        }
        let (map, (height, n)) = (self.clone(), assumed.shape());
        Series::derived([&truth, assumed], (height, width), move |[truth, assumed], i, j| {
            let own = [(i, 1.0)];
            let rows = if is_mapped { &map.rows[i][..] } else { &own };
            let (value, of_value) = sum_and_magnitude(rows, |row| truth[row * width + j]);
            let (sum, of_sum) = sum_and_magnitude(&readers[j], |state| assumed[i * n + state]);
            let is_rounding = (value - sum).abs() < map.rounding * (of_value + of_sum);
            if is_rounding { 0.0 } else { value - sum }
        })
    }
}

/// Sums that only pick these elements out.
pub(crate) fn picking(elements: &[usize]) -> Sums {
    elements.iter().map(|&element| vec![(element, 1.0)]).collect()
}

fn sum_and_magnitude(terms: &[(usize, f64)], value: impl Fn(usize) -> f64) -> (f64, f64) {
    let terms = terms.iter().map(|&(element, factor)| factor * value(element));
    terms.fold((0.0, 0.0), |(sum, magnitude), term| (sum + term, magnitude + term.abs()))
}
