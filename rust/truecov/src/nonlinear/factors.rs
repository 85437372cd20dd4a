//! A covariance `U D U'` for each trial, with Thornton's time update and Bierman's measurement
//! update (Bierman, "Factorization Methods for Discrete Sequential Estimation").

use pulp::Simd;

use super::lanes::{Lanes, OnVectors, dot, on_vectors, vectorized};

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

    /// Writes `U' h`, where `h` has these elements. Each sum stays in registers until it is whole.
    #[inline(always)]
    pub fn project(&self, h: &[(usize, Lanes)], seen: &mut [Lanes]) {
        let size = self.size();
        for (j, seen) in seen[..size].iter_mut().enumerate() {
            let mut sum = Lanes::ZERO;
            for (i, slope) in h {
                if *i <= j {
                    sum.add_product(slope, &self.u[i * size + j]);
                }
            }
            *seen = sum;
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
    /// For each row to be factored, if any: a smaller variance of its own counts as zero.
    pub floors: Vec<Lanes>,
    before: Vec<Lanes>,
    weighted: Vec<Lanes>,
}

impl Sums {
    /// So many rows of zeros, with these weights and then unit ones.
    #[inline(always)]
    pub fn begin(&mut self, rows: usize, weights: &[&[Lanes]], units: usize) {
        self.weights.clear();
        self.floors.clear();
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
        let (width, carried) = (self.weights.len(), regression.len() / count);
        // The last row is the first pivot, and has nothing taken from it.
        self.before.clear();
        self.before
            .extend_from_slice(&self.entries[carried * width..(carried + count - 1) * width]);
        self.weighted.resize(width, Lanes::ZERO);
        on_vectors(GramSchmidt { sums: self, count, factors, regression });
    }
}

struct GramSchmidt<'a> {
    sums: &'a mut Sums,
    count: usize,
    factors: &'a mut Factors,
    regression: &'a mut [Lanes],
}

impl OnVectors for GramSchmidt<'_> {
    #[inline(always)]
    fn run<S: Simd, const V: usize>(self, simd: S) {
        let Self {
            sums: Sums { weights, entries, floors, before, weighted },
            count,
            factors,
            regression,
        } = self;
        let (width, size, zero) = (weights.len(), factors.size(), simd.splat_f64s(0.0));
        let (carried, first) = (regression.len() / count, size - count);
        for j in (0..count).rev() {
            let (others, pivot) = entries.split_at_mut((carried + j) * width);
            let (pivot, mut variance) = (&mut pivot[..width], [zero; V]);
            for (k, entry) in pivot.iter_mut().enumerate() {
                let (before, entry) = (before.get(j * width + k), entry.vectors_mut::<S, V>());
                let (weight, weighted) =
                    (weights[k].vectors::<S, V>(), weighted[k].vectors_mut::<S, V>());
                let before = before.unwrap_or(&Lanes::ZERO).vectors::<S, V>();
                for v in 0..V {
                    let least = simd.mul_f64s(simd.abs_f64s(before[v]), simd.splat_f64s(CANCELLED));
                    let is_rounding = simd.less_than_f64s(simd.abs_f64s(entry[v]), least);
                    let own = simd.select_f64s(is_rounding, zero, entry[v]);
                    let product = simd.mul_f64s(own, weight[v]);
                    (entry[v], weighted[v]) = (own, product);
                    variance[v] = simd.mul_add_e_f64s(product, own, variance[v]);
                }
            }
            let (d, mut inverse) = (factors.d[first + j].vectors_mut::<S, V>(), [zero; V]);
            let floor = floors.get(j).unwrap_or(&Lanes::ZERO).vectors::<S, V>();
            for v in 0..V {
                let least = simd.add_f64s(floor[v], simd.splat_f64s(TINY));
                let is_tiny = simd.less_than_f64s(variance[v], least);
                d[v] = simd.select_f64s(is_tiny, zero, variance[v]);
                inverse[v] = simd.select_f64s(
                    is_tiny,
                    zero,
                    simd.div_f64s(simd.splat_f64s(1.0), variance[v]),
                );
            }
            for i in 0..carried + j {
                let (row, mut coefficient) = (&mut others[i * width..][..width], [zero; V]);
                for (entry, weighted) in row.iter().zip(&*weighted) {
                    let (entry, weighted) = (entry.vectors::<S, V>(), weighted.vectors::<S, V>());
                    for v in 0..V {
                        coefficient[v] = simd.mul_add_e_f64s(entry[v], weighted[v], coefficient[v]);
                    }
                }
                let kept = match i.checked_sub(carried) {
                    Some(i) => &mut factors.u[(first + i) * size + first + j],
                    None => &mut regression[i * count + j],
                };
                for (v, kept) in kept.vectors_mut::<S, V>().iter_mut().enumerate() {
                    *kept = simd.mul_f64s(coefficient[v], inverse[v]);
                    coefficient[v] = simd.neg_f64s(*kept);
                }
                for (entry, pivot) in row.iter_mut().zip(&*pivot) {
                    let (entry, pivot) = (entry.vectors_mut::<S, V>(), pivot.vectors::<S, V>());
                    for v in 0..V {
                        entry[v] = simd.mul_add_e_f64s(coefficient[v], pivot[v], entry[v]);
                    }
                }
            }
        }
    }
}
