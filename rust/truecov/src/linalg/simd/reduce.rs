//! Sums across the lanes of several vectors at once.

use pulp::Simd;

/// The sum of each vector's lanes.
#[inline(always)]
pub fn sum_lanes<S: Simd>(simd: S, vectors: [S::f64s; 4]) -> [f64; 4] {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::*;
        use std::mem::transmute_copy;

        // SAFETY: only AVX-512 has eight lanes, and only AVX2 has four, and `simd` proves that the
        // processor has the set. Its vectors are those of the intrinsics.
        unsafe {
            if S::F64_LANES == 8 {
                let [a, b, c, d]: [__m512d; 4] = transmute_copy(&vectors);
                let ab = _mm512_add_pd(_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b));
                let cd = _mm512_add_pd(_mm512_unpacklo_pd(c, d), _mm512_unpackhi_pd(c, d));
                let low = _mm512_shuffle_f64x2::<0b01_00_01_00>(ab, cd);
                let both = _mm512_add_pd(low, _mm512_shuffle_f64x2::<0b11_10_11_10>(ab, cd));
                let even = _mm512_castpd512_pd256(_mm512_shuffle_f64x2::<0b10_00>(both, both));
                let odd = _mm512_castpd512_pd256(_mm512_shuffle_f64x2::<0b11_01>(both, both));
                return transmute_copy(&_mm256_add_pd(even, odd));
            }
            if S::F64_LANES == 4 {
                let [a, b, c, d]: [__m256d; 4] = transmute_copy(&vectors);
                let (ab, cd) = (_mm256_hadd_pd(a, b), _mm256_hadd_pd(c, d));
                let crossed = _mm256_permute2f128_pd::<0x21>(ab, cd);
                return transmute_copy(&_mm256_add_pd(_mm256_blend_pd::<0b1100>(ab, cd), crossed));
            }
        }
    }
    let [a, b, c, d] = vectors;
    [
        simd.reduce_sum_f64s(a),
        simd.reduce_sum_f64s(b),
        simd.reduce_sum_f64s(c),
        simd.reduce_sum_f64s(d),
    ]
}
