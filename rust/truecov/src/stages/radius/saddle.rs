//! A tail of the squared length of a Gaussian, by inverting its Laplace transform.
//!
//! With variances `v` and means `b` along the principal axes, the transform is
//!
//! ```text
//! L(s) = product of (1 + 2 v s)^(-1/2) exp(-b^2 s / (1 + 2 v s))
//! ```
//!
//! and the integral of `exp(s t) L(s) / (2 pi i s)` up the complex plane is `P(length^2 <= t)` if
//! it passes right of zero, and `-P(length^2 > t)` if left. Through the integrand's saddle point
//! nothing cancels, so a tail is right relative to itself (Rice, *Distribution of quadratic forms
//! in normal random variables: evaluation by numerical integration*).
//!
//! At `s + w`, where `s` is the saddle point, the integrand has changed by the factor
//!
//! ```text
//! exp(w/s) / (1 + w/s) * product of (1 + a w)^(-1/2) exp(a w / 2 + c a w^2 / (1 + a w))
//! ```
//!
//! with `a = 2 v / (1 + 2 v s)` and `c = b^2 / (1 + 2 v s)^2`. Each term of the product decays in
//! all directions from straight up to 45 degrees left of that, whatever `a` and `c` are. So one
//! hyperbola up the middle of that sector serves every shape of error, and on it the trapezoidal
//! rule converges geometrically (Weideman and Trefethen, *Parabolic and hyperbolic contours for
//! computing the Bromwich integral*).

use std::f64::consts::{FRAC_PI_8, PI, TAU};
use std::sync::LazyLock;

use nalgebra::Complex;

use super::axes::Axis;

/// The rule's error is about `exp(-2 pi (pi / 8) / SPACING)`, which is 2e-10.
const SPACING: f64 = 0.11;
/// The size of the hyperbola, in widths of the saddle. One that is larger would bring the strip in
/// which the rule needs a smooth integrand up to the nearest singularity, 0.7 widths away.
const SIZE: f64 = 1.8;
/// The last is over 2,000 widths out, and even the slowest decay has ended within about 100.
const MOST_NODES: usize = 72;
/// A node that adds less than this share ends the sum.
const LAST_TERM: f64 = 1e-11;

/// Each point of the hyperbola's upper half, and its weight `dw / (i pi)`.
static NODES: LazyLock<[[Complex<f64>; 2]; MOST_NODES]> = LazyLock::new(|| {
    let (sin, cos) = FRAC_PI_8.sin_cos();
    std::array::from_fn(|node| {
        let u = (node as f64 + 0.5) * SPACING;
        let point = Complex::new(sin * (1.0 - u.cosh()), cos * u.sinh());
        let weight = Complex::new(cos * u.cosh(), sin * u.sinh()) * (SPACING / PI);
        [point * SIZE, weight * SIZE]
    })
});

/// The integrand for the one `t` whose saddle point is `s`.
pub(super) struct Saddle {
    s: f64,
    pub t: f64,
    /// `t` less the mean of the squared length.
    pub excess: f64,
    /// The second derivative of the integrand's logarithm, which is also `-dt/ds`.
    pub curvature: f64,
    /// The third derivative over the second.
    pub skew: f64,
    /// The logarithm of `exp(s t) L(s)`.
    log_height: f64,
    a: [f64; 3],
    c: [f64; 3],
}

/// The logarithm of a tail, and its first two derivatives by `t`.
pub(super) struct LogTail {
    pub value: f64,
    pub slope: f64,
    pub bend: f64,
}

impl Saddle {
    /// Every sum is written so that a long bias does not cancel in it.
    pub fn new(axes: &[Axis; 3], s: f64) -> Self {
        let (mut a, mut c) = ([0.0; 3], [0.0; 3]);
        let (mut t, mut excess, mut log_height, mut shrinkage) = (1.0 / s, 1.0 / s, 1.0, 1.0);
        let (mut second, mut third) = (s.powi(-2), -2.0 * s.powi(-3));
        for (i, &Axis { variance, squared_mean }) in axes.iter().enumerate() {
            let shrink = (1.0 + 2.0 * variance * s).recip();
            (a[i], c[i]) = (2.0 * variance * shrink, squared_mean * shrink * shrink);
            t += a[i] / 2.0 + c[i];
            excess -= s * a[i] * (variance + squared_mean * (1.0 + shrink));
            log_height += s * (a[i] / 2.0 - 2.0 * variance * s * c[i]);
            shrinkage *= shrink;
            second += a[i] * (a[i] / 2.0 + 2.0 * c[i]);
            third -= a[i] * a[i] * (a[i] + 6.0 * c[i]);
        }
        log_height += shrinkage.ln() / 2.0;
        Self { s, t, excess, curvature: second, skew: third / second, log_height, a, c }
    }

    /// The logarithm of the tail if the saddle were Gaussian, and its derivative by `s`.
    pub fn approximate(&self) -> (f64, f64) {
        let Self { s, curvature, .. } = *self;
        let value = self.log_height - (TAU * s * s * curvature).ln() / 2.0;
        (value, -s * curvature - self.skew / 2.0)
    }

    /// `None` if the integrand has not died away by the last node.
    pub fn integrate(&self) -> Option<LogTail> {
        let width = self.curvature.sqrt().recip();
        let (a, c) = (self.a.map(|a| a * width), self.c.map(|c| c * width));
        let pole = width / self.s;
        let rate = pole + a.iter().sum::<f64>() / 2.0;
        // The integrals of 1, w and w^2, with w in widths.
        let mut sums = [0.0; 3];
        for &[w, weight] in NODES.iter() {
            let (mut product, mut of_means) = (Complex::from(1.0), Complex::from(0.0));
            for i in 0..3 {
                let factor = 1.0 + a[i] * w;
                product *= factor;
                of_means += factor.conj() * (a[i] * c[i] / factor.norm_sqr());
            }
            let exponent = w * (rate + w * of_means);
            let (sin, cos) = exponent.im.sin_cos();
            let term = weight * Complex::new(cos, sin) * exponent.re.exp()
                / (upper_root(product) * (1.0 + pole * w));
            sums = [sums[0] + term.re, sums[1] + (term * w).re, sums[2] + (term * w * w).re];
            if term.norm_sqr() < (LAST_TERM * sums[0]).powi(2) {
                let (mean, square) = (sums[1] / sums[0], sums[2] / sums[0]);
                return Some(LogTail {
                    value: self.log_height + (pole.abs() * sums[0]).ln(),
                    slope: self.s + width * mean,
                    bend: width * width * (square - mean * mean),
                });
            }
        }
        None
    }
}

/// The square root in the upper half plane. It is the product of the three factors' own roots,
/// since each factor's angle is between 0 and 112.5 degrees.
fn upper_root(z: Complex<f64>) -> Complex<f64> {
    let larger = ((z.norm_sqr().sqrt() + z.re.abs()) / 2.0).sqrt();
    let smaller = z.im / (2.0 * larger);
    if z.re < 0.0 {
        Complex::new(smaller, larger)
    } else {
        Complex::new(larger, smaller) * z.im.signum()
    }
}
