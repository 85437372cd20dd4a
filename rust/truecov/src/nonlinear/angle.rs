//! `atan2` for a whole tile. Bearings are so common that the scalar one would be much of a run.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use super::lanes::{LANES, Lanes, vectorized};

/// Of the series of `atan(t) / t` in `t²`, which holds every digit up to `tan(pi / 8)`.
const TERMS: usize = 20;
const SERIES: [f64; TERMS] = {
    let (mut terms, mut k) = ([0.0; TERMS], 0);
    while k < TERMS {
        terms[k] = if k % 2 == 0 { 1.0 } else { -1.0 } / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};

#[inline(never)]
pub(super) fn atan2(y: &Lanes, x: &Lanes) -> Lanes {
    vectorized!({
        let (mut ratios, mut bases, mut sums) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
        let mut is_special = false;
        for lane in 0..LANES {
            let (a, b) = (y.0[lane].abs(), x.0[lane].abs());
            let (small, large) = if a > b { (b, a) } else { (a, b) };
            let is_wide = small > (SQRT_2 - 1.0) * large;
            let (above, below) =
                if is_wide { (small - large, small + large) } else { (small, large) };
            (ratios.0[lane], bases.0[lane]) =
                (above / below, if is_wide { FRAC_PI_4 } else { 0.0 });
            is_special |= (below == 0.0) | (below == f64::INFINITY);
        }
        if is_special {
            return y.zip_once(x, f64::atan2);
        }
        let squares = ratios.times(&ratios);
        for &term in SERIES.iter().rev() {
            sums = sums.zip(&squares, |sum, square| sum * square + term);
        }
        Lanes::from_fn(|lane| {
            let (y, x) = (y.0[lane], x.0[lane]);
            let octant = bases.0[lane] + ratios.0[lane] * sums.0[lane];
            let quadrant = if y.abs() > x.abs() { FRAC_PI_2 - octant } else { octant };
            if x < 0.0 { PI - quadrant } else { quadrant }.copysign(y)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_agrees(y: &Lanes, x: &Lanes) {
        for (found, expected) in atan2(y, x).0.into_iter().zip(y.zip(x, f64::atan2).0) {
            let is_near = (found - expected).abs() <= 3.0 * f64::EPSILON * expected.abs();
            assert!(is_near || (found.is_nan() && expected.is_nan()), "{found} is not {expected}");
        }
    }

    #[test]
    fn it_is_the_standard_one_all_round_and_at_the_edges() {
        for turn in 0..1000 {
            let angles = Lanes::from_fn(|lane| (LANES * turn + lane) as f64);
            assert_agrees(&angles.map(f64::sin), &angles.map(f64::cos));
        }
        let edges = [0.0, 5e-324, 1e-200, 1.0, 1e200, f64::MAX, f64::INFINITY, f64::NAN];
        let signed = || edges.into_iter().flat_map(|edge| [edge, -edge]);
        for (y, x) in signed().flat_map(|y| signed().map(move |x| (y, x))) {
            assert_agrees(&Lanes::splat(y), &Lanes::splat(x));
        }
    }
}
