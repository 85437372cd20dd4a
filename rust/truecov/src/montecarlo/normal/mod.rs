//! Standard normal variates, a row of a tile at a time.
//!
//! The bits come from xoshiro256++ (Blackman and Vigna, "Scrambled Linear Pseudorandom Number
//! Generators"), one generator for each pair of lanes, seeded by SplitMix64. The transform is that
//! of Box and Muller, "A Note on the Generation of Random Normal Deviates". It has no branch and no
//! table, so it compiles to vector code. Its tails end at 8.49 sigma.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use pulp::{Simd, WithSimd};

use super::tile::{LANES, Row};
use crate::linalg::InstructionSet;

const GENERATORS: usize = LANES / 2;
/// The vectors that go through a polynomial side by side.
const CHAINS: usize = 4;
const MANTISSA: u64 = (1 << 52) - 1;

/// Word `i` of every generator's state lies in `state[i]`.
#[derive(Clone)]
#[repr(align(64))]
pub(crate) struct Normals {
    state: [[u64; GENERATORS]; 4],
}

impl Normals {
    /// Streams of one seed take their states from separate stretches of one SplitMix64 sequence.
    pub fn new(seed: u64, stream: u64) -> Self {
        // Mixing first keeps the sequences of neighbouring seeds from overlapping.
        let origin = split_mix(seed, 0);
        let word = |word: usize, generator: usize| {
            let first = stream.wrapping_mul(4 * GENERATORS as u64);
            split_mix(origin, first.wrapping_add((4 * generator + word) as u64))
        };
        Self { state: std::array::from_fn(|i| std::array::from_fn(|generator| word(i, generator))) }
    }

    pub fn fill(&mut self, set: InstructionSet, rows: &mut [Row]) {
        set.run(Fill { normals: self, rows });
    }

    /// From 0 up to 1, for at most half a row.
    #[inline(always)]
    pub fn uniforms<const COUNT: usize>(&mut self) -> [f64; COUNT] {
        let mut values = [0.0; COUNT];
        for (generator, value) in values.iter_mut().enumerate() {
            *value = one_to_two(self.next_bits(generator)) - 1.0;
        }
        values
    }

    #[inline(always)]
    fn next_bits(&mut self, generator: usize) -> u64 {
        let [a, b, c, d] = self.state.each_mut().map(|words| &mut words[generator]);
        let (bits, shifted) = (a.wrapping_add(*d).rotate_left(23).wrapping_add(*a), *b << 17);
        *c ^= *a;
        *d ^= *b;
        *b ^= *c;
        *a ^= *d;
        *c ^= shifted;
        *d = d.rotate_left(45);
        bits
    }
}

/// Output `index` of SplitMix64.
fn split_mix(seed: u64, index: u64) -> u64 {
    let z = seed.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

struct Fill<'a> {
    normals: &'a mut Normals,
    rows: &'a mut [Row],
}

impl WithSimd for Fill<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let [mut for_radius, mut for_angle] = [[0; GENERATORS]; 2];
        let mut work = Work::default();
        for row in self.rows {
            for generator in 0..GENERATORS {
                for_radius[generator] = self.normals.next_bits(generator);
                for_angle[generator] = self.normals.next_bits(generator);
            }
            work.transform(simd, [&for_radius, &for_angle], &mut row.lanes);
        }
    }
}

/// A value for each generator. Short loops over them let the processor overlap their long chains of
/// dependent steps.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Values([f64; GENERATORS]);

impl Default for Values {
    fn default() -> Self {
        Self([0.0; GENERATORS])
    }
}

#[derive(Default)]
struct Work {
    ratios: Values,
    logarithms: Values,
    angles: Values,
}

impl Work {
    #[inline(always)]
    fn transform<S: Simd>(
        &mut self,
        simd: S,
        [for_radius, for_angle]: [&[u64; GENERATORS]; 2],
        normals: &mut [f64; LANES],
    ) {
        for i in 0..GENERATORS {
            (self.ratios.0[i], self.logarithms.0[i]) = split_logarithm(for_radius[i]);
            self.angles.0[i] = (one_to_two(for_angle[i]) - 1.5) * FRAC_PI_2;
        }
        let (first, second) = normals.split_at_mut(GENERATORS);
        let [ratios, logarithms, angles] = [&self.ratios, &self.logarithms, &self.angles]
            .map(|own| S::as_simd_f64s(&own.0).0.as_chunks::<CHAINS>().0);
        let (cosines, sines) = (
            S::as_mut_simd_f64s(first).0.as_chunks_mut::<CHAINS>().0,
            S::as_mut_simd_f64s(second).0.as_chunks_mut::<CHAINS>().0,
        );
        for k in 0..ratios.len() {
            let mut radii = even_polynomial(simd, ATANH, ratios[k]);
            for (i, radius) in radii.iter_mut().enumerate() {
                *radius =
                    simd.sqrt_f64s(simd.mul_add_e_f64s(ratios[k][i], *radius, logarithms[k][i]));
            }
            let (cosine, sine) =
                (even_polynomial(simd, COSINE, angles[k]), even_polynomial(simd, SINE, angles[k]));
            for i in 0..CHAINS {
                cosines[k][i] = simd.mul_f64s(radii[i], cosine[i]);
                sines[k][i] = simd.mul_f64s(radii[i], simd.mul_f64s(angles[k][i], sine[i]));
            }
        }
        // That is the quarter circle around (1, 0). Two more bits mirror it onto the other three.
        for ((first, second), bits) in first.iter_mut().zip(second).zip(for_angle) {
            let mirrored = f64::from_bits(first.to_bits() ^ (bits << 63));
            (*first, *second) =
                if bits & 2 == 0 { (mirrored, *second) } else { (*second, mirrored) };
        }
    }
}

/// The top 52 bits as a number from 1 up to 2.
#[inline(always)]
fn one_to_two(bits: u64) -> f64 {
    f64::from_bits(1.0_f64.to_bits() | (bits >> 12))
}

/// For a uniform `u` in (0, 1], the `s` and `c` with `-2 ln u = c - 4 atanh s`.
#[inline(always)]
fn split_logarithm(bits: u64) -> (f64, f64) {
    const TWO_TO_52: f64 = (1_u64 << 52) as f64;
    // u = m 2^e, with m within a factor of the root of two from 1.
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = (2.0 - one_to_two(bits)).to_bits() + (1.0_f64.to_bits() - lowest);
    let m = f64::from_bits((shifted & MANTISSA) + lowest);
    let minus_e = (TWO_TO_52 + 1023.0) - f64::from_bits(TWO_TO_52.to_bits() | (shifted >> 52));
    ((m - 1.0) / (m + 1.0), 2.0 * LN_2 * minus_e)
}

/// The series of `-4 atanh(s) / s`, of the cosine, and of `sin(x) / x`, in the square of the argument.
const ATANH: [f64; 10] = {
    let (mut terms, mut k) = ([0.0; 10], 0);
    while k < terms.len() {
        terms[k] = -4.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};
const COSINE: [f64; 9] = taylor(0);
const SINE: [f64; 8] = taylor(1);

/// The coefficients `(-1)^k / (2k + first_power)!` of the cosine or the sine.
const fn taylor<const TERMS: usize>(first_power: usize) -> [f64; TERMS] {
    let (mut terms, mut k) = ([1.0; TERMS], 1);
    while k < TERMS {
        let power = 2 * k + first_power;
        terms[k] = -terms[k - 1] / (power * (power - 1)) as f64;
        k += 1;
    }
    terms
}

#[inline(always)]
fn even_polynomial<S: Simd, const TERMS: usize>(
    simd: S,
    coefficients: [f64; TERMS],
    mut x: [S::f64s; CHAINS],
) -> [S::f64s; CHAINS] {
    for x in &mut x {
        *x = simd.mul_f64s(*x, *x);
    }
    let mut sums = [simd.splat_f64s(coefficients[TERMS - 1]); CHAINS];
    for k in (0..TERMS - 1).rev() {
        for (sum, x) in sums.iter_mut().zip(x) {
            *sum = simd.mul_add_e_f64s(*sum, x, simd.splat_f64s(coefficients[k]));
        }
    }
    sums
}

#[cfg(test)]
mod tests;
