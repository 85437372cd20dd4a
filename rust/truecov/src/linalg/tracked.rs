//! Double-double numbers that know how far the rounding of the model could have moved them.
//!
//! Beside its value, each number carries two *shifts*: its first-order changes when every inexact
//! entry of the model moves in its last bit, in two independent ways. A value that is not far above
//! its shifts is only rounding, however it came about, and one that is can be trusted however small.

use std::ops::{Add, Mul, Neg, Range};

use bytemuck::{Pod, Zeroable};

use super::{InstructionSet, Matrix};

/// What one operation in double-double adds to the shifts, as a share of its terms.
const OWN_ROUNDING: f64 = 16.0 * f64::EPSILON * f64::EPSILON;
/// A number whose last 27 bits are zero, such as 1 or 900, is taken to be exact.
const LAST_BITS: u64 = (1 << 27) - 1;
const FRACTION_BITS: u64 = (1 << 52) - 1;

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Tracked {
    high: f64,
    low: f64,
    shifts: [f64; 2],
}

/// Two numbers in [-1, 1] that look random, and depend on the key alone.
#[inline(always)]
fn scatter(key: u64) -> [f64; 2] {
    let mixed = (key ^ key >> 29 ^ 0x2545_F491_4F6C_DD1D).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    [(mixed >> 48) as i16, (mixed >> 32) as i16].map(|bits| f64::from(bits) / 32768.0)
}

/// A number moved in its last few bits. Equal magnitudes move alike, which keeps exact symmetries.
pub(crate) fn dithered(value: f64) -> f64 {
    let [share, _] = scatter(value.to_bits() & FRACTION_BITS);
    value + value * (share + share.signum()) * 2.0 * f64::EPSILON
}

/// The same for an entry of `F`. A changed 1 would make a constant drift.
pub(crate) fn dithered_transition(value: f64) -> f64 {
    if value == 1.0 { value } else { dithered(value) }
}

impl Tracked {
    pub fn exact(value: f64) -> Self {
        Self { high: value, ..Self::default() }
    }

    /// An entry of the model. Equal magnitudes were rounded alike, and so shift alike.
    pub fn given(value: f64) -> Self {
        let bits = value.to_bits();
        if bits & LAST_BITS == 0 {
            Self::exact(value)
        } else {
            Self::rounded(value, bits & FRACTION_BITS)
        }
    }

    /// A number with a rounding error of its own, which the key stands for.
    pub fn rounded(value: f64, key: u64) -> Self {
        Self {
            high: value,
            low: 0.0,
            shifts: scatter(key).map(|share| share * f64::EPSILON * value),
        }
    }

    pub fn value(self) -> f64 {
        self.high
    }

    /// How far rounding may have moved the value.
    pub fn rounding(self) -> f64 {
        self.shifts[0].abs().max(self.shifts[1].abs())
    }

    /// Whether the value is more than `margin` times its rounding.
    pub fn stands_out(self, margin: f64) -> bool {
        self.high.abs() > margin * self.rounding() || !self.high.is_finite()
    }

    #[inline(always)]
    pub fn is_zero(self) -> bool {
        self.high == 0.0 && self.shifts == [0.0; 2]
    }

    pub fn without_shifts(self) -> Self {
        Self { shifts: [0.0; 2], ..self }
    }

    pub fn only_shifts(self) -> Self {
        Self { shifts: self.shifts, ..Self::default() }
    }

    /// Zero, for a value that is only rounding. It joins the shifts.
    pub fn into_rounding(self) -> Self {
        Self { shifts: self.shifts.map(|shift| shift + self.high), ..Self::default() }
    }

    pub fn recip(self) -> Self {
        let guess = Self::exact(self.high.recip());
        let refined = guess + guess * (Self::exact(1.0) + -(self * guess));
        Self { shifts: self.shifts.map(|shift| -shift * guess.high * guess.high), ..refined }
    }

    /// The square root of a positive value.
    pub fn sqrt(self) -> Self {
        let guess = Self::exact(self.high.sqrt());
        guess + (self + -(guess * guess)) * Self::exact(0.5 / guess.high)
    }

    /// `self + a * b`, with the rounding of that among its shifts.
    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        let product = a * b;
        let mut sum = self + product;
        let [first, second] = scatter(product.key().rotate_left(17) ^ self.key());
        // Shifts that cancel could otherwise round to zero, and take earlier rounding with them.
        let terms = product.high.abs() + product.shifts[0].abs() * f64::EPSILON.recip();
        sum.shifts[0] += first * OWN_ROUNDING * terms;
        sum.shifts[1] += second * OWN_ROUNDING * terms;
        sum
    }

    /// Only equal values round alike.
    #[inline(always)]
    fn key(self) -> u64 {
        self.high.to_bits() ^ self.low.to_bits().rotate_left(32)
    }

    #[inline(always)]
    fn normalized(high: f64, low: f64, shifts: [f64; 2]) -> Self {
        let sum = high + low;
        Self { high: sum, low: low - (sum - high), shifts }
    }
}

impl Add for Tracked {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let sum = self.high + other.high;
        let taken = sum - self.high;
        let error = (self.high - (sum - taken)) + (other.high - taken);
        let shifts = [self.shifts[0] + other.shifts[0], self.shifts[1] + other.shifts[1]];
        Self::normalized(sum, error + (self.low + other.low), shifts)
    }
}

impl Mul for Tracked {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let product = self.high * other.high;
        let error = self.high.mul_add(other.high, -product);
        let shifts = [
            self.shifts[0] * other.high + self.high * other.shifts[0],
            self.shifts[1] * other.high + self.high * other.shifts[1],
        ];
        Self::normalized(product, error + (self.high * other.low + self.low * other.high), shifts)
    }
}

impl Neg for Tracked {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low, shifts: [-self.shifts[0], -self.shifts[1]] }
    }
}

/// `target += factor * source`. Zeros cost little, so sparse models stay cheap.
pub(crate) fn add_multiple(target: &mut [Tracked], source: &[Tracked], factor: Tracked) {
    if factor.is_zero() {
        return;
    }
    InstructionSet::default().vectorize(
        #[inline(always)]
        || {
            for (sum, entry) in target.iter_mut().zip(source).filter(|pair| !pair.1.is_zero()) {
                *sum = sum.plus_product(factor, *entry);
            }
        },
    );
}

/// A matrix that is stored by rows, since all work on it adds multiples of rows.
#[derive(Clone, Default)]
pub(crate) struct TrackedMatrix {
    pub entries: Vec<Tracked>,
    height: usize,
    stride: usize,
    /// How many columns, from the first on, are in use.
    pub width: usize,
}

impl TrackedMatrix {
    pub fn zeros(height: usize, width: usize) -> Self {
        Self { entries: vec![Tracked::default(); height * width], height, stride: width, width }
    }

    pub fn height(&self) -> usize {
        self.height
    }

    /// Puts so many rows of zeros before this one.
    pub fn insert_rows(&mut self, row: usize, count: usize) {
        let zeros = std::iter::repeat_n(Tracked::default(), count * self.stride);
        self.entries.splice(row * self.stride..row * self.stride, zeros);
        self.height += count;
    }

    pub fn row(&self, i: usize) -> &[Tracked] {
        &self.entries[i * self.stride..][..self.width]
    }

    pub fn row_mut(&mut self, i: usize) -> &mut [Tracked] {
        &mut self.entries[i * self.stride..][..self.width]
    }

    pub fn copy_of(&self, rows: Range<usize>) -> Self {
        let entries = rows.clone().flat_map(|i| self.row(i)).copied().collect();
        Self { entries, height: rows.len(), stride: self.width, width: self.width }
    }

    pub fn clear(&mut self, rows: Range<usize>) {
        rows.for_each(|i| self.row_mut(i).fill(Tracked::default()));
    }

    /// Adds multiples of the rows from `first` on to the row `target`, which is not among them.
    pub fn combine(&mut self, target: usize, first: usize, factors: impl Iterator<Item = Tracked>) {
        for (source, factor) in (first..).zip(factors).filter(|pair| !pair.1.is_zero()) {
            let [target, source] = self.two_rows(target, source);
            add_multiple(target, source, factor);
        }
    }

    pub fn two_rows(&mut self, a: usize, b: usize) -> [&mut [Tracked]; 2] {
        let ranges = [a, b].map(|i| i * self.stride..i * self.stride + self.width);
        self.entries.get_disjoint_mut(ranges).expect("the rows differ")
    }

    pub fn swap_rows(&mut self, a: usize, b: usize) {
        if a != b {
            let [a, b] = self.two_rows(a, b);
            a.swap_with_slice(b);
        }
    }

    pub fn swap_columns(&mut self, a: usize, b: usize) {
        if a != b {
            self.entries.chunks_exact_mut(self.stride).for_each(|row| row.swap(a, b));
        }
    }

    pub fn scale_column(&mut self, j: usize, rows: Range<usize>, factor: Tracked) {
        for i in rows {
            if !self[(i, j)].is_zero() {
                self[(i, j)] = Tracked::default().plus_product(self[(i, j)], factor);
            }
        }
    }

    /// Takes multiples of the column `pivot` from the `others`, so that they are zero in `row`.
    /// `ratios` is scratch.
    pub fn eliminate(
        &mut self,
        (row, pivot): (usize, usize),
        others: Range<usize>,
        ratios: &mut [Tracked],
    ) {
        if self.take_multiples((row, pivot), others.clone(), ratios, |ratio| ratio) {
            others.filter(|&j| j != pivot).for_each(|j| self[(row, j)] = Tracked::default());
        }
    }

    /// The same with multiples that have no shifts, so that the entries in `row` keep theirs. A
    /// pivot that is itself doubtful then spreads no doubt.
    pub fn eliminate_values(
        &mut self,
        (row, pivot): (usize, usize),
        others: Range<usize>,
        ratios: &mut [Tracked],
    ) {
        if self.take_multiples((row, pivot), others.clone(), ratios, Tracked::without_shifts) {
            others
                .filter(|&j| j != pivot)
                .for_each(|j| self[(row, j)] = self[(row, j)].only_shifts());
        }
    }

    /// Says whether any `part` of a ratio was not zero.
    fn take_multiples(
        &mut self,
        (row, pivot): (usize, usize),
        others: Range<usize>,
        ratios: &mut [Tracked],
        part: fn(Tracked) -> Tracked,
    ) -> bool {
        if others.clone().all(|j| j == pivot || part(self[(row, j)]).is_zero()) {
            return false;
        }
        ratios.fill(Tracked::default());
        add_multiple(
            &mut ratios[others.clone()],
            &self.row(row)[others.clone()],
            self[(row, pivot)].recip(),
        );
        ratios.iter_mut().for_each(|ratio| *ratio = part(*ratio));
        ratios[pivot] = Tracked::default();
        for i in 0..self.height {
            let factor = -self[(i, pivot)];
            add_multiple(&mut self.row_mut(i)[others.clone()], &ratios[others.clone()], factor);
        }
        true
    }

    /// Adds the shifts of the row `source` to the row `target`, with a sign that looks random. The
    /// sum of many rows then has about the length of them all, in any combination of the columns.
    pub fn add_shifts(&mut self, target: usize, source: usize) {
        let [sums, entries] = self.two_rows(target, source);
        let bits = |entry: &Tracked| entry.shifts[0].to_bits();
        let key = sums
            .iter()
            .chain(&*entries)
            .fold(target as u64, |key, entry| key.rotate_left(7) ^ bits(entry));
        let signs = scatter(key).map(f64::signum);
        for (sum, entry) in sums.iter_mut().zip(entries) {
            (0..2).for_each(|i| sum.shifts[i] += signs[i] * entry.shifts[i]);
        }
    }

    pub fn times(&self, right: &Self) -> Self {
        let mut product = Self::zeros(self.height, right.width);
        for i in 0..self.height {
            for (k, &factor) in self.row(i).iter().enumerate() {
                add_multiple(product.row_mut(i), right.row(k), factor);
            }
        }
        product
    }

    /// The values, with each column times `factor(j)`.
    pub fn values(&self, factor: impl Fn(usize) -> f64) -> Matrix {
        Matrix::from_fn(self.height, self.width, |i, j| self[(i, j)].high * factor(j))
    }
}

impl std::ops::Index<(usize, usize)> for TrackedMatrix {
    type Output = Tracked;

    fn index(&self, (i, j): (usize, usize)) -> &Tracked {
        &self.entries[i * self.stride + j]
    }
}

impl std::ops::IndexMut<(usize, usize)> for TrackedMatrix {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut Tracked {
        &mut self.entries[i * self.stride + j]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arithmetic_keeps_thirty_digits() {
        for value in [2.0, 0.3, 7e-40, 1e77] {
            let root = Tracked::exact(value).sqrt();
            let one = root * root * Tracked::exact(value).recip();
            assert!((one + Tracked::exact(-1.0)).value().abs() < 1e-30);
        }
    }

    #[test]
    fn only_what_outlasts_the_rounding_of_the_inputs_stands_out() {
        let [a, b, sum] = [0.1, 0.7, 0.1 + 0.7].map(Tracked::given);
        let rounding = a + b + -sum;
        assert!(rounding.value() != 0.0 && !rounding.stands_out(1e3));
        assert!((a + Tracked::given(1e-25) + -a).stands_out(1e3));
    }
}
