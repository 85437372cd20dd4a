//! The dot products between the rows of a tile: the kernel of the sample moments.

use pulp::Simd;

use super::tile::{LANES, Row};
use crate::linalg::sum_lanes;

/// The sums across lanes come four at a time.
const COLUMNS: usize = 4;

pub(super) fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// Adds the lower triangle of the Gram matrix of `first` and `others`, row after row.
#[inline(always)]
pub(super) fn add_triangle<S: Simd>(simd: S, first: &Row, others: &[Row], sums: &mut [f64]) {
    let (size, rows) = (1 + others.len(), Rows { first, others });
    for top in (0..size).step_by(COLUMNS) {
        match size - top {
            1 => add_band::<S, 1>(simd, rows, top, sums),
            2 => add_band::<S, 2>(simd, rows, top, sums),
            3 => add_band::<S, 3>(simd, rows, top, sums),
            _ => add_band::<S, COLUMNS>(simd, rows, top, sums),
        }
    }
}

/// Adds `first * first`, and then each other row's products with `first` and with itself.
#[inline(always)]
pub(super) fn add_squares<S: Simd>(simd: S, first: &Row, others: &[Row], sums: &mut [f64]) {
    sums[0] += products::<S, 1, true>(simd, [first], [first; COLUMNS])[0][0];
    for (sums, pair) in sums[1..].chunks_mut(COLUMNS).zip(others.chunks(2)) {
        let (a, b) = (pair[0].vectors::<S>(), pair[pair.len() - 1].vectors::<S>());
        let mut vectors = [simd.splat_f64s(0.0); COLUMNS];
        for ((&a, &b), &first) in a.iter().zip(b).zip(first.vectors::<S>()) {
            for (sum, (x, y)) in vectors.iter_mut().zip([(a, first), (a, a), (b, first), (b, b)]) {
                *sum = simd.mul_add_e_f64s(x, y, *sum);
            }
        }
        sums.iter_mut().zip(sum_lanes(simd, vectors)).for_each(|(sum, product)| *sum += product);
    }
}

#[derive(Clone, Copy)]
struct Rows<'a> {
    first: &'a Row,
    others: &'a [Row],
}

impl<'a> Rows<'a> {
    /// Past the last row, the first one stands in.
    #[inline(always)]
    fn from<const COUNT: usize>(self, start: usize) -> [&'a Row; COUNT] {
        std::array::from_fn(|i| self.others.get((start + i).wrapping_sub(1)).unwrap_or(self.first))
    }
}

#[inline(always)]
fn add_band<S: Simd, const ROWS: usize>(simd: S, all: Rows, top: usize, sums: &mut [f64]) {
    for left in (0..top).step_by(COLUMNS) {
        // With sixteen registers, the sums of only two rows fit beside their factors.
        if ROWS == COLUMNS && S::REGISTER_COUNT < 32 {
            add_block::<S, 2>(simd, all, (top, left), sums);
            add_block::<S, 2>(simd, all, (top + 2, left), sums);
        } else {
            add_block::<S, ROWS>(simd, all, (top, left), sums);
        }
    }
    let products = products::<S, ROWS, true>(simd, all.from(top), all.from(top));
    for (i, products) in products.iter().enumerate() {
        let sums = &mut sums[triangle(top + i) + top..][..=i];
        sums.iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
    }
}

#[inline(always)]
fn add_block<S: Simd, const ROWS: usize>(
    simd: S,
    all: Rows,
    (top, left): (usize, usize),
    sums: &mut [f64],
) {
    let products = products::<S, ROWS, false>(simd, all.from(top), all.from(left));
    for (i, products) in products.iter().enumerate() {
        let sums = &mut sums[triangle(top + i) + left..][..COLUMNS];
        sums.iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
    }
}

/// The dot product of each of `rows` with each of `columns`. With `LOWER` the two are the same, and
/// only the lower triangle is computed.
#[inline(always)]
fn products<S: Simd, const ROWS: usize, const LOWER: bool>(
    simd: S,
    rows: [&Row; ROWS],
    columns: [&Row; COLUMNS],
) -> [[f64; COLUMNS]; ROWS] {
    let mut sums = [[simd.splat_f64s(0.0); COLUMNS]; ROWS];
    for v in 0..LANES / S::F64_LANES {
        for (i, sums) in sums.iter_mut().enumerate() {
            for (j, sum) in sums.iter_mut().enumerate().take(if LOWER { i + 1 } else { COLUMNS }) {
                let column = if LOWER { rows[j] } else { columns[j] };
                *sum =
                    simd.mul_add_e_f64s(rows[i].vectors::<S>()[v], column.vectors::<S>()[v], *sum);
            }
        }
    }
    let mut products = [[0.0; COLUMNS]; ROWS];
    for (products, sums) in products.iter_mut().zip(sums) {
        *products = sum_lanes(simd, sums);
    }
    products
}
