//! The squared length at which a tail has a given probability.
//!
//! The search moves the saddle point, from which the squared length follows in closed form. It
//! starts from the saddle-point approximation, so that it needs few integrals.

use super::axes::Axis;
use super::saddle::{LogTail, Saddle};

/// Above this, the upper tail is integrated. Its quantile is then well beyond the mean.
const UPPER_TAIL: f64 = 0.9;
/// The longest move of the place. A logarithm of a tail is far from straight over more.
const STRIDE: f64 = 2.0;
/// Enough to cross, in strides, from the widest axis to the smallest radius.
const MOST_MOVES: usize = 60;
/// The approximation is off by several percent, so a closer solution of it would gain nothing.
const ROUGH: f64 = 0.03;
/// The last correction, as a share of the saddle's spread in `t`. It leaves about its cube.
const LAST_CORRECTION: f64 = 1e-3;

/// Maps each real *place* to a saddle point. The tail falls as the place rises.
struct Search<'a> {
    axes: &'a [Axis; 3],
    /// For the upper tail, the singularity that bounds the saddle point from the left.
    bound: Option<f64>,
}

impl Search<'_> {
    /// The saddle, `ds/dplace`, and the second derivative of `s` over that first one.
    fn at(&self, place: f64) -> (Saddle, f64, f64) {
        let odds = place.exp();
        let (s, rest) = match self.bound {
            Some(bound) => (bound * odds / (1.0 + odds), 1.0 / (1.0 + odds)),
            None => (odds, 1.0),
        };
        (Saddle::new(self.axes, s), s * rest, 2.0 * rest - 1.0)
    }

    /// Where the approximate tail has this logarithm.
    fn start(&self, target: f64) -> f64 {
        let spread = |axis: &Axis| 2.0 * axis.variance * (axis.variance + 2.0 * axis.squared_mean);
        let gaussian = (-2.0 * target / self.axes.iter().map(spread).sum::<f64>()).sqrt();
        let mut place = (gaussian / self.bound.map_or(1.0, f64::abs)).ln();
        for _ in 0..MOST_MOVES {
            let (saddle, pace, _) = self.at(place);
            let (value, slope) = saddle.approximate();
            let step = ((value - target) / (slope * pace).abs()).clamp(-STRIDE, STRIDE);
            place += step;
            if step.abs() < ROUGH {
                break;
            }
        }
        place
    }
}

/// For axes of which at least one has a variance. `None` if the iteration fails.
pub(super) fn of_squared_length(axes: &[Axis; 3], probability: f64) -> Option<f64> {
    let is_upper = probability > UPPER_TAIL;
    let largest = axes.iter().map(|axis| axis.variance).fold(0.0, f64::max);
    let search = Search { axes, bound: is_upper.then_some(-0.5 / largest) };
    let target = if is_upper { 1.0 - probability } else { probability }.ln();

    let mut place = search.start(target);
    let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
    for _ in 0..MOST_MOVES {
        let (saddle, pace, swerve) = search.at(place);
        // Below the mean the upper tail's integral may diverge, and the quantile is not there.
        let step = if is_upper && saddle.excess < 0.0 {
            STRIDE
        } else {
            let LogTail { value, slope, bend } = saddle.integrate()?;
            let correction = halley((target - value) / slope, bend / slope);
            if correction.abs() < LAST_CORRECTION * saddle.curvature.sqrt() {
                return Some(saddle.t + correction);
            }
            let step = halley(-correction / (saddle.curvature * pace), saddle.skew * pace + swerve);
            step.abs().min(STRIDE).copysign(value - target)
        };
        *(if step > 0.0 { &mut low } else { &mut high }) = place;
        place = if low < place + step && place + step < high {
            place + step
        } else {
            low.midpoint(high)
        };
    }
    None
}

/// Newton's step, corrected for the second derivative over the first while that is a small change.
fn halley(newton: f64, bend: f64) -> f64 {
    newton / (1.0 + newton * bend / 2.0).clamp(0.5, 2.0)
}
