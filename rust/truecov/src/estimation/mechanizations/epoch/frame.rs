//! The variables of the epoch-state filter, and how the present state follows from them (VII.B.2):
//!
//! ```text
//! present state = nominal + map * variables
//! ```
//!
//! A bias or a Markov state is its own variable. The variable of any other state is the deviation
//! at the epoch that, with the biases and no noise, would have led to the present one.

use crate::estimation::mechanizations::{Fault, Outcome, Visit, advance_mean};
use crate::estimation::stepper::Transition;
use crate::linalg::{Inverse, Matrix, copy, mul};

/// The terms of a state, on its way to the epoch and back, may sum to so many of its sigmas. That
/// leaves it eleven digits.
const MOST_TERMS: f64 = 1e5;

#[derive(Clone)]
pub(crate) struct Frame {
    pub nominal: Vec<f64>,
    pub map: Matrix,
    pub inverse: Matrix,
    /// One for each state that another has driven since the epoch, and else zero.
    driven: Vec<f64>,
}

/// Room to find the next frame.
pub(super) struct Scratch {
    /// `F * map`
    pub moved: Matrix,
    inverse: Inverse,
    vector: Vec<f64>,
}

impl Scratch {
    pub fn new(n: usize) -> Self {
        Self { moved: Matrix::zeros(n, n), inverse: Inverse::new(n), vector: vec![0.0; n] }
    }
}

impl Frame {
    pub(super) fn new(nominal: &[f64]) -> Self {
        let (n, identity) = (nominal.len(), Matrix::identity(nominal.len(), nominal.len()));
        Self {
            nominal: nominal.into(),
            map: identity.clone(),
            inverse: identity,
            driven: vec![0.0; n],
        }
    }

    pub(super) fn memory(&mut self, visit: Visit) {
        let Self { nominal, map, inverse, driven } = self;
        [nominal, map.as_mut_slice(), inverse.as_mut_slice(), driven].into_iter().for_each(visit);
    }

    /// Whether the state's variable is its present value.
    pub(super) fn is_current(&self, state: usize) -> bool {
        self.driven[state] == 0.0
    }

    /// Whether it is such a state, and no bias in this transition.
    pub(super) fn is_markov(&self, state: usize, transition: Transition) -> bool {
        let has_noise = || transition.noise.row(state).iter().any(|&entry| entry != 0.0);
        self.is_current(state) && (transition.f[(state, state)] != 1.0 || has_noise())
    }

    /// Makes the present step the epoch.
    pub(super) fn restart(&mut self) {
        self.map.fill_with_identity();
        self.inverse.fill_with_identity();
        self.driven.fill(0.0);
    }

    /// Becomes the frame that follows `last`.
    pub(super) fn follow(
        &mut self,
        last: &Self,
        transition: Transition,
        (scratch, scales): (&mut Scratch, &[f64]),
    ) -> Outcome {
        let (f, n) = (transition.f, scales.len());
        self.nominal.copy_from_slice(&last.nominal);
        advance_mean(&mut self.nominal, &mut scratch.vector, transition);
        for (i, driven) in self.driven.iter_mut().enumerate() {
            *driven = f64::from(!last.is_current(i) || (0..n).any(|j| j != i && f[(i, j)] != 0.0));
        }
        mul(&mut scratch.moved, f, &last.map);
        copy(&mut self.map, &scratch.moved);
        for state in 0..n {
            if self.is_markov(state, transition) {
                self.map.fill_column(state, 0.0);
                self.map[(state, state)] = 1.0;
            }
        }
        let inverse = scratch.inverse.of((&self.map).into(), scales);
        copy(&mut self.inverse, inverse.ok_or(Fault::SingularTransition)?);
        Ok(())
    }

    /// Whether states of these `magnitudes` keep their digits, measured against their `sigmas`.
    pub(super) fn is_sound(
        &self,
        magnitudes: &[f64],
        sigmas: &[f64],
        scratch: &mut Scratch,
    ) -> bool {
        for (i, at_epoch) in scratch.vector.iter_mut().enumerate() {
            *at_epoch = terms(&self.inverse, i, magnitudes);
        }
        let is_sound = |i: usize| terms(&self.map, i, &scratch.vector) <= MOST_TERMS * sigmas[i];
        (0..sigmas.len()).all(|i| self.is_current(i) || is_sound(i))
    }
}

/// The summed magnitudes of the terms of one row of a product.
pub(super) fn terms(matrix: &Matrix, row: usize, magnitudes: &[f64]) -> f64 {
    matrix.row(row).iter().zip(magnitudes).map(|(entry, magnitude)| entry.abs() * magnitude).sum()
}
