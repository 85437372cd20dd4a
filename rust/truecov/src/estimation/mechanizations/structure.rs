//! The biases and Markov states at the end of a state vector (Bierman, chapter VII).
//!
//! Each of them moves by itself: `next x = decay * x + noise of its own`. That leaves a triangular
//! factor triangular, so the time updates do the full work only for the states before them.

use crate::estimation::stepper::Transition;

/// How many states come before those that move by themselves.
pub(super) fn leading_states(transition: Transition) -> usize {
    let Transition { f, noise, .. } = transition;
    let moves_alone = |i: usize| {
        let is_own = |j: usize| noise.column(j).iter().filter(|&&entry| entry != 0.0).count() == 1;
        (0..f.ncols()).all(|j| j == i || f[(i, j)] == 0.0)
            && (0..noise.ncols()).all(|j| noise[(i, j)] == 0.0 || is_own(j))
    };
    (0..f.nrows()).rfind(|&i| !moves_alone(i)).map_or(0, |last| last + 1)
}

/// The variance of such a state's own noise.
pub(super) fn own_variance(transition: Transition, state: usize) -> f64 {
    let row = transition.noise.row(state);
    row.iter().zip(transition.variances).map(|(entry, variance)| entry * variance * entry).sum()
}
