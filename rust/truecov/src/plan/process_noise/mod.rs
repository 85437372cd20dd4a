//! The plan of the smoothed process noise (Bierman, section X.2).
//!
//! `w` is split on the pivots of the filter's array, as the [gatherer](super::gatherer) splits `xi`:
//!
//! ```text
//! w = innovation_gain * innovation + gain * next xi + remainder
//! ```
//!
//! `Q` is the covariance of the estimate plus that of its error, and either may be a tiny share of
//! it. So each is a sum of squares of its own:
//!
//! - The error is `gain * next smoothed deviation + remainder`.
//! - The estimate is a sum over the *residuals*: independent unit normals that span all that the
//!   data say. They are the whitened innovations, less what the start takes of those.

mod backward;
mod split;

pub(crate) use backward::SmoothedNoise;
pub(super) use backward::{NoiseSmoother, StartRows};
pub(super) use split::{NoiseSplit, NoiseSplitter};

use crate::linalg::{Matrix, View, mul, row_squares, square, uniform};

/// `root * root'`, or only its diagonal as one column.
fn covariance(root: View, is_full: bool) -> Matrix {
    let mut found = Matrix::zeros(root.nrows(), if is_full { root.nrows() } else { 1 });
    if is_full {
        square(&mut found, root);
    } else {
        row_squares(found.as_mut_slice(), root, uniform(1.0));
    }
    found
}

fn product<'a>(left: impl Into<View<'a>>, right: impl Into<View<'a>>) -> Matrix {
    let (left, right) = (left.into(), right.into());
    let mut found = Matrix::zeros(left.nrows(), right.ncols());
    mul(&mut found, left, right);
    found
}
