//! A covariance `U D U'` for each trial, with Thornton's time update and Bierman's measurement
//! update (Bierman, "Factorization Methods for Discrete Sequential Estimation").

use super::lanes::{Lanes, dot, vectorized};

/// What is left of an entry, if less than this share of it, is rounding.
const CANCELLED: f64 = 16.0 * f64::EPSILON;
/// A smaller variance has no reciprocal, and would slow the arithmetic down.
const TINY: f64 = 1e-290;

#[inline(always)]
pub(super) fn reciprocal(variance: &Lanes) -> Lanes {
    variance.map(|variance| if variance < TINY { 0.0 } else { 1.0 / variance })
}

#[inline(always)]
fn flushed(value: &Lanes, before: &Lanes) -> Lanes {
    value.zip(before, |value, before| value * f64::from(value.abs() >= CANCELLED * before.abs()))
}

/// `U` is unit upper triangular, so the last elements have factors of their own.
#[derive(Clone)]
pub(super) struct Factors {
    /// Row after row.
    pub u: Vec<Lanes>,
    pub d: Vec<Lanes>,
}

impl Factors {
    pub fn identity(size: usize) -> Self {
        let mut u = vec![Lanes::ZERO; size * size];
        u.iter_mut().step_by(size + 1).for_each(|entry| *entry = Lanes::ONE);
        Self { u, d: vec![Lanes::ONE; size] }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.d.len()
    }

    /// From the column `first` on.
    #[inline(always)]
    pub fn row(&self, row: usize, first: usize) -> &[Lanes] {
        &self.u[row * self.size() + first..(row + 1) * self.size()]
    }

    /// Makes the first rows those of the identity.
    pub fn reset(&mut self, rows: usize) {
        let size = self.size();
        for i in 0..rows {
            self.u[i * size + i + 1..(i + 1) * size].fill(Lanes::ZERO);
            self.d[i] = Lanes::ONE;
        }
    }

    /// Adds `factor` times a row of `U`, from the column `first` on, to `sums`.
    #[inline(always)]
    pub fn add_row(&self, row: usize, first: usize, factor: &Lanes, sums: &mut [Lanes]) {
        sums[row - first].add(factor);
        for (sum, entry) in sums[row + 1 - first..].iter_mut().zip(self.row(row, row + 1)) {
            sum.add_product(factor, entry);
        }
    }

    /// The variance of an element. It leaves its row of `U D`, from the diagonal on, in `weighted`.
    #[inline(always)]
    pub fn variance(&self, element: usize, weighted: &mut [Lanes]) -> Lanes {
        let row = self.row(element, element);
        for ((weighted, entry), d) in weighted.iter_mut().zip(row).zip(&self.d[element..]) {
            *weighted = entry.times(d);
        }
        dot(weighted, row)
    }

    /// Takes a measurement with this noise variance, which sees `seen = U' h`. Writes the gain times
    /// the innovation's variance, and returns that variance.
    ///
    /// The `carried` factors of the last elements have their `U` changed alike, and get a gain too.
    pub fn update(
        &mut self,
        (seen, noise): (&[Lanes], f64),
        gain: &mut [Lanes],
        mut carried: Option<(&mut Self, &mut [Lanes])>,
    ) -> Lanes {
        vectorized!({
            let (size, mut variance) = (self.size(), Lanes::splat(noise));
            let mut inverse = reciprocal(&variance);
            for (j, seen) in seen.iter().enumerate() {
                let (before, weighted) = (variance, self.d[j].times(seen));
                let share = seen.times(&inverse);
                variance.add_product(&weighted, seen);
                inverse = reciprocal(&variance);
                let left = before.zip(&inverse, |a, b| if b == 0.0 { 1.0 } else { a * b });
                self.d[j] = self.d[j].times(&left);
                self.update_column(j, [&share, &weighted], gain, noise == 0.0);
                if let Some((other, gain)) = &mut carried
                    && let Some(j) = (j + other.size()).checked_sub(size)
                {
                    other.update_column(j, [&share, &weighted], gain, false);
                }
            }
            variance
        })
    }

    #[inline(always)]
    fn update_column(
        &mut self,
        j: usize,
        [share, weighted]: [&Lanes; 2],
        gain: &mut [Lanes],
        is_exact: bool,
    ) {
        let size = self.size();
        for (i, gain) in gain[..j].iter_mut().enumerate() {
            let entry = &mut self.u[i * size + j];
            let old = *entry;
            entry.subtract_product(share, gain);
            gain.add_product(&old, weighted);
            // What an exact sensor has fixed must stay fixed when it reports again.
            if is_exact {
                *entry = flushed(entry, &old);
            }
        }
        gain[j] = *weighted;
    }
}

/// Rows of sums of independent variables, each with a variance as its weight.
#[derive(Clone, Default)]
pub(super) struct Sums {
    pub weights: Vec<Lanes>,
    /// Row after row.
    pub entries: Vec<Lanes>,
    before: Vec<Lanes>,
    weighted: Vec<Lanes>,
}

impl Sums {
    /// So many rows of zeros, with these weights and then unit ones.
    #[inline(always)]
    pub fn begin(&mut self, rows: usize, weights: &[&[Lanes]], units: usize) {
        self.weights.clear();
        for weights in weights {
            self.weights.extend_from_slice(weights);
        }
        self.weights.resize(self.weights.len() + units, Lanes::ONE);
        self.entries.clear();
        self.entries.resize(rows * self.weights.len(), Lanes::ZERO);
    }

    #[inline(always)]
    pub fn row(&mut self, row: usize) -> &mut [Lanes] {
        &mut self.entries[row * self.weights.len()..][..self.weights.len()]
    }

    /// Writes the covariance of the last `count` rows to the last elements of the `factors`, by
    /// modified weighted Gram-Schmidt.
    ///
    /// Any rows before those are left with their residuals, and `regression` gets their coefficients
    /// on the variables whose variances are `D`, row after row.
    pub fn factor(&mut self, count: usize, factors: &mut Factors, regression: &mut [Lanes]) {
        let (width, size) = (self.weights.len(), factors.size());
        let (carried, first) = (regression.len() / count, size - count);
        // The last row is the first pivot, and has nothing taken from it.
        self.before.clear();
        self.before
            .extend_from_slice(&self.entries[carried * width..(carried + count - 1) * width]);
        self.weighted.resize(width, Lanes::ZERO);
        vectorized!({
            for j in (0..count).rev() {
                let (others, pivot) = self.entries.split_at_mut((carried + j) * width);
                let (pivot, weighted) = (&mut pivot[..width], &mut self.weighted[..]);
                for (entry, before) in pivot.iter_mut().zip(&self.before[j * width..]) {
                    *entry = flushed(entry, before);
                }
                for ((weighted, entry), weight) in
                    weighted.iter_mut().zip(&*pivot).zip(&self.weights)
                {
                    *weighted = entry.times(weight);
                }
                let variance = dot(weighted, pivot);
                let inverse = reciprocal(&variance);
                factors.d[first + j] = variance.masked(&inverse);
                for i in 0..carried + j {
                    let row = &mut others[i * width..][..width];
                    let coefficient = dot(row, weighted).times(&inverse);
                    for (entry, pivot) in row.iter_mut().zip(&*pivot) {
                        entry.subtract_product(&coefficient, pivot);
                    }
                    match i.checked_sub(carried) {
                        Some(i) => factors.u[(first + i) * size + first + j] = coefficient,
                        None => regression[i * count + j] = coefficient,
                    }
                }
            }
        });
    }
}
