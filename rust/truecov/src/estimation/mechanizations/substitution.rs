//! The old state in terms of the next one, which is the time update of the information filters:
//!
//! ```text
//! x = backward * [spare; next x; 1]          priors * [spare; next x; 1] = unit normals
//! ```
//!
//! The spare variables are the noises, but a Markov state that forgets fast is its own spare. So
//! only the leading block of `F` is inverted, and such a state may forget everything.

use super::structure::{leading_states, own_variance};
use super::{Fault, Outcome};
use crate::Model;
use crate::estimation::stepper::Transition;
use crate::linalg::{Inverse, Matrix, View, mul, scale_columns, sub_mul, uniform};

#[derive(Clone)]
pub(crate) struct Substitution {
    pub spares: usize,
    /// How many states come before the pure biases, which the update leaves as they are.
    pub moving: usize,
    backward: Matrix,
    priors: Matrix,
    /// `[spare; next x; 1] = forward * [unit normals; x; 1]`
    forward: Matrix,
    inverse: Inverse,
    undone: Matrix,
}

impl Substitution {
    pub fn new(model: &Model) -> Self {
        let (n, _, p) = model.sizes();
        Self {
            spares: 0,
            moving: n,
            backward: Matrix::zeros(n, p + n + 1),
            priors: Matrix::zeros(p, p + n + 1),
            forward: Matrix::zeros(p + n + 1, p + n + 1),
            inverse: Inverse::new(n),
            undone: Matrix::zeros(n, p + n + 1),
        }
    }

    fn width(&self) -> usize {
        self.spares + self.backward.nrows() + 1
    }

    pub fn backward(&self) -> View<'_> {
        self.backward.columns(0, self.width())
    }

    pub fn priors(&self) -> View<'_> {
        self.priors.view((0, 0), (self.spares, self.width()))
    }

    pub fn forward(&self) -> View<'_> {
        self.forward.view((0, 0), (self.width(), self.width()))
    }

    /// `undetermined` are the undetermined directions, which must all live on in the next state.
    pub fn load(&mut self, transition: Transition, undetermined: View, scales: &[f64]) -> Outcome {
        let Transition { f, u, noise, variances, .. } = transition;
        let (n, leading) = (f.nrows(), leading_states(transition));
        let drives_leading =
            |&j: &usize| variances[j] > 0.0 && (0..leading).any(|i| noise[(i, j)] != 0.0);
        let shared = || (0..noise.ncols()).filter(drives_leading);
        let own = |state| own_variance(transition, state).sqrt();
        self.spares = shared().count() + (leading..n).filter(|&state| own(state) > 0.0).count();
        let is_bias = |i: usize| f[(i, i)] == 1.0 && own(i) == 0.0 && u[i] == 0.0;
        self.moving = (leading..n).rfind(|&i| !is_bias(i)).map_or(leading, |last| last + 1);
        let (spares, width, one) = (self.spares, self.width(), self.width() - 1);
        for matrix in [&mut self.backward, &mut self.priors, &mut self.forward, &mut self.undone] {
            matrix.as_mut_slice().fill(0.0);
        }
        self.forward.view_mut((spares, spares), (n, n)).copy_from(f);
        self.forward.view_mut((spares, one), (n, 1)).copy_from(u);
        self.forward[(one, one)] = 1.0;

        let mut spare = 0;
        for j in shared() {
            let (to, sigma) = (self.forward.view_mut((spares, spare), (n, 1)), variances[j].sqrt());
            scale_columns(to, noise.columns(j, 1), |_| sigma);
            (self.priors[(spare, spare)], self.forward[(spare, spare)]) = (1.0, 1.0);
            spare += 1;
        }
        for state in leading..n {
            let (decay, sigma, next) = (f[(state, state)], own(state), spares + state);
            if sigma > 0.0 && decay.abs() < 0.5 && undetermined.row(state).iter().all(|&x| x == 0.0)
            {
                (self.backward[(state, spare)], self.forward[(spare, next)]) = (1.0, 1.0);
                for (column, entry) in [(next, 1.0), (spare, -decay), (one, -u[state])] {
                    self.priors[(spare, column)] = entry / sigma;
                }
            } else if decay == 0.0 {
                return Err(Fault::SingularTransition);
            } else {
                (self.backward[(state, next)], self.backward[(state, one)]) =
                    (1.0 / decay, -u[state] / decay);
                if sigma > 0.0 {
                    self.backward[(state, spare)] = -sigma / decay;
                    (self.priors[(spare, spare)], self.forward[(spare, spare)]) = (1.0, 1.0);
                }
            }
            if sigma > 0.0 {
                self.forward[(next, spare)] = sigma;
                spare += 1;
            }
        }

        // `F_xx x = next x - u - G w - F_xp p`
        let (mut undone, trailing) = (self.undone.view_mut((0, 0), (leading, width)), n - leading);
        scale_columns(
            undone.columns_mut(0, spares),
            self.forward.view((spares, 0), (leading, spares)),
            uniform(-1.0),
        );
        undone.columns_mut(spares, leading).fill_diagonal(1.0);
        scale_columns(undone.columns_mut(one, 1), u.rows(0, leading), uniform(-1.0));
        let of_trailing = self.backward.view((leading, 0), (trailing, width));
        sub_mul(&mut undone, f.view((0, leading), (leading, trailing)), of_trailing);
        let inverse = self.inverse.of(f.view((0, 0), (leading, leading)), scales);
        mul(
            self.backward.view_mut((0, 0), (leading, width)),
            inverse.ok_or(Fault::SingularTransition)?,
            &undone,
        );
        Ok(())
    }
}
