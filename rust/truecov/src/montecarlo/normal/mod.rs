//! Standard normal variates, a row of a tile at a time.
//!
//! The bits come from xoshiro256++ (Blackman and Vigna, "Scrambled Linear Pseudorandom Number
//! Generators"), one generator for each pair of lanes, seeded by SplitMix64. The transform is that
//! of Box and Muller, "A Note on the Generation of Random Normal Deviates". It has no branch and no
//! table, so the plain loops below compile to vector code. Its tails end at 8.49 sigma.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use pulp::{Simd, WithSimd};

use super::tile::{LANES, Row};
use crate::linalg::InstructionSet;

const GENERATORS: usize = LANES / 2;
const MANTISSA: u64 = (1 << 52) - 1;

/// Word `i` of every generator's state lies in `state[i]`.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Normals {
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
    fn with_simd<S: Simd>(self, _: S) {
        let (mut for_radius, mut for_angle) = ([0; GENERATORS], [0; GENERATORS]);
        for row in self.rows {
            // Short loops let the processor overlap their long chains of dependent steps.
            for generator in 0..GENERATORS {
                for_radius[generator] = self.normals.next_bits(generator);
                for_angle[generator] = self.normals.next_bits(generator);
            }
            let (first, second) = row.lanes.split_at_mut(GENERATORS);
            for (squared, &bits) in first.iter_mut().zip(&for_radius) {
                *squared = squared_radius::<S>(bits);
            }
            for ((first, second), &bits) in first.iter_mut().zip(second).zip(&for_angle) {
                let (radius, (x, y)) = (first.sqrt(), direction::<S>(bits));
                (*first, *second) = (radius * x, radius * y);
            }
        }
    }
}

/// The top 52 bits as a number from 1 up to 2.
#[inline(always)]
fn one_to_two(bits: u64) -> f64 {
    f64::from_bits(1.0_f64.to_bits() | (bits >> 12))
}

/// `-2 ln u` for a uniform `u` in (0, 1].
#[inline(always)]
fn squared_radius<S: Simd>(bits: u64) -> f64 {
    const TWO_TO_52: f64 = (1_u64 << 52) as f64;
    // ln m = 2 atanh s, where s = (m - 1) / (m + 1).
    const ATANH: [f64; 10] = {
        let (mut terms, mut k) = ([0.0; 10], 0);
        while k < terms.len() {
            terms[k] = 1.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    // u = m 2^e, with m within a factor of the root of two from 1.
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = (2.0 - one_to_two(bits)).to_bits() + (1.0_f64.to_bits() - lowest);
    let m = f64::from_bits((shifted & MANTISSA) + lowest);
    let minus_e = (TWO_TO_52 + 1023.0) - f64::from_bits(TWO_TO_52.to_bits() | (shifted >> 52));
    let s = (m - 1.0) / (m + 1.0);
    mul_add::<S>(-4.0 * s, polynomial::<S, 10>(ATANH, s * s), 2.0 * LN_2 * minus_e)
}

/// A uniform point on the unit circle.
#[inline(always)]
fn direction<S: Simd>(bits: u64) -> (f64, f64) {
    let angle = (one_to_two(bits) - 1.5) * FRAC_PI_2;
    let cosine = polynomial::<S, 9>(const { taylor(0) }, angle * angle);
    let sine = angle * polynomial::<S, 8>(const { taylor(1) }, angle * angle);
    // That is the quarter circle around (1, 0). Two more bits mirror it onto the other three.
    let cosine = f64::from_bits(cosine.to_bits() ^ (bits << 63));
    if bits & 2 == 0 { (cosine, sine) } else { (sine, cosine) }
}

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
fn polynomial<S: Simd, const TERMS: usize>(coefficients: [f64; TERMS], x: f64) -> f64 {
    let mut sum = coefficients[TERMS - 1];
    for k in (0..TERMS - 1).rev() {
        sum = mul_add::<S>(sum, x, coefficients[k]);
    }
    sum
}

/// Fused only where the processor fuses, since the library call is slow.
#[inline(always)]
fn mul_add<S: Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::F64_LANES == 1 { a * b + c } else { a.mul_add(b, c) }
}

#[cfg(test)]
mod tests;
