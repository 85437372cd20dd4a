//! Sums across the lanes, in explicit vector code. The compiler's own breaks the vectors up.

use pulp::Simd;

use super::lanes::Lanes;
use crate::linalg::sum_lanes;

/// Sums over the lanes that count.
#[derive(Clone, Copy)]
pub(super) struct Totals<'a, S, const VECTORS: usize> {
    pub simd: S,
    /// 1 or 0.
    pub counts: &'a Lanes,
}

impl<S: Simd, const VECTORS: usize> Totals<'_, S, VECTORS> {
    #[inline(always)]
    pub fn of(self, values: &Lanes) -> f64 {
        self.of_vectors(*values.vectors::<S, VECTORS>())
    }

    /// Of the products of two lists.
    #[inline(always)]
    pub fn of_products(self, a: &[Lanes], b: &[Lanes]) -> f64 {
        let mut sums = [self.simd.splat_f64s(0.0); VECTORS];
        for (a, b) in a.iter().zip(b) {
            let (a, b) = (a.vectors::<S, VECTORS>(), b.vectors::<S, VECTORS>());
            for i in 0..VECTORS {
                sums[i] = self.simd.mul_add_e_f64s(a[i], b[i], sums[i]);
            }
        }
        self.of_vectors(sums)
    }

    /// Of the first four powers of the values less the centre. It writes those differences.
    #[inline(always)]
    pub fn of_powers(self, values: &Lanes, centre: f64, centred: &mut Lanes) -> [f64; 4] {
        let (simd, centre) = (self.simd, self.simd.splat_f64s(centre));
        let [mut first, mut second, mut third, mut fourth] = [simd.splat_f64s(0.0); 4];
        for (i, centred) in centred.vectors_mut::<S, VECTORS>().iter_mut().enumerate() {
            *centred = self.masked(i, simd.sub_f64s(values.vectors::<S, VECTORS>()[i], centre));
            let square = simd.mul_f64s(*centred, *centred);
            (first, second) = (simd.add_f64s(first, *centred), simd.add_f64s(second, square));
            third = simd.mul_add_e_f64s(square, *centred, third);
            fourth = simd.mul_add_e_f64s(square, square, fourth);
        }
        sum_lanes(simd, [first, second, third, fourth])
    }

    /// Of the product of two such differences, which are zero where they do not count.
    #[inline(always)]
    pub fn of_centred(self, a: &Lanes, b: &Lanes) -> f64 {
        let (a, b) = (a.vectors::<S, VECTORS>(), b.vectors::<S, VECTORS>());
        let mut sums = [self.simd.splat_f64s(0.0); 2];
        for i in 0..VECTORS {
            sums[i % 2] = self.simd.mul_add_e_f64s(a[i], b[i], sums[i % 2]);
        }
        self.simd.reduce_sum_f64s(self.simd.add_f64s(sums[0], sums[1]))
    }

    #[inline(always)]
    fn masked(self, i: usize, vector: S::f64s) -> S::f64s {
        let (simd, zero) = (self.simd, self.simd.splat_f64s(0.0));
        let counts = simd.less_than_f64s(zero, self.counts.vectors::<S, VECTORS>()[i]);
        simd.select_f64s(counts, vector, zero)
    }

    #[inline(always)]
    fn of_vectors(self, vectors: [S::f64s; VECTORS]) -> f64 {
        let mut sums = [self.simd.splat_f64s(0.0); 2];
        for (i, vector) in vectors.into_iter().enumerate() {
            sums[i % 2] = self.simd.add_f64s(sums[i % 2], self.masked(i, vector));
        }
        self.simd.reduce_sum_f64s(self.simd.add_f64s(sums[0], sums[1]))
    }
}
