//! The time update, one Markov state or noise at a time (Bierman, X.B.4).
//!
//! Each brings in one *spare* variable, which one reflection eliminates:
//!
//! ```text
//! spare             variables   1
//! [ R * direction   R           -z ]       becomes the next equation
//! [ its prior                      ]       becomes the spare's own, which the smoother needs
//! ```

use super::Frame;
use crate::estimation::mechanizations::{Fault, Outcome};
use crate::estimation::stepper::Transition;
use crate::linalg::{Matrix, dot, mul, subtract_scaled};

/// A column of which less than this share is left has fewer than six digits.
const CANCELLED: f64 = 1e-9;

/// How the variables before one part of a time update follow from those after it.
pub(crate) enum Link {
    /// `before = after + direction * spare`, with zero for the `replaced` variable in `after`, and
    /// `spare = row * [after; 1] + sigma * unit normal` (X.B.10 and X.B.11).
    Spare { replaced: Option<usize>, direction: Matrix, row: Matrix, sigma: f64 },
    /// The epoch has moved: `before = inverse * (after + shift)`.
    Epoch { inverse: Matrix, shift: Matrix },
}

pub(super) struct Mapping {
    /// If a smoother is to follow.
    pub links: Option<Vec<Link>>,
    array: Matrix,
    direction: Matrix,
    push: Matrix,
}

impl Mapping {
    pub fn new(n: usize) -> Self {
        let [direction, push] = [(); 2].map(|()| Matrix::zeros(n, 1));
        Self { links: None, array: Matrix::zeros(n + 1, n + 2), direction, push }
    }

    /// Takes `[R, -z]` to the `next` frame. `moved` is `F` times the last frame's map.
    pub fn run(
        &mut self,
        equation: &mut Matrix,
        transition: Transition,
        (next, moved): (&Frame, &Matrix),
    ) -> Outcome {
        let Transition { f, noise, variances, .. } = transition;
        let n = f.nrows();
        // The Markov state, if any, that a noise drives alone.
        let owner = |j: usize| {
            let mut driven = (0..n).filter(|&i| noise[(i, j)] != 0.0);
            driven.next().filter(|&i| next.is_current(i) && driven.next().is_none())
        };
        for state in (0..n).filter(|&state| next.is_markov(state, transition)) {
            let own =
                (0..noise.ncols()).filter(|&j| noise[(state, j)] != 0.0 && owner(j).is_some());
            let variance: f64 = own.map(|j| noise[(state, j)].powi(2) * variances[j]).sum();
            // What it does to the driven states, taken back to the epoch (VII.B.3).
            self.push.copy_from(&moved.column(state));
            self.push[state] = 0.0;
            self.aim_against_push(next);
            self.direction[state] = 1.0;
            self.advance_markov(equation, state, f[(state, state)], variance.sqrt())?;
        }
        for j in (0..noise.ncols()).filter(|&j| variances[j] > 0.0 && owner(j).is_none()) {
            self.push.zip_apply(&noise.column(j), |to, from| *to = from * variances[j].sqrt());
            self.aim_against_push(next);
            self.load(equation);
            self.array[(n, 0)] = 1.0;
            self.eliminate(equation, None)?;
        }
        Ok(())
    }

    fn aim_against_push(&mut self, next: &Frame) {
        mul(&mut self.direction, &next.inverse, &self.push);
        self.direction.neg_mut();
    }

    fn load(&mut self, equation: &Matrix) {
        let n = equation.nrows();
        self.array.fill_row(n, 0.0);
        self.array.view_mut((0, 1), (n, n + 1)).copy_from(equation);
        mul(self.array.view_mut((0, 0), (n, 1)), equation.columns(0, n), &self.direction);
    }

    /// The state's old value is the spare, so it may forget everything (VII.3.6).
    fn advance_markov(
        &mut self,
        equation: &mut Matrix,
        state: usize,
        decay: f64,
        sigma: f64,
    ) -> Outcome {
        let n = equation.nrows();
        self.load(equation);
        if sigma > 0.0 {
            self.array.fill_column(1 + state, 0.0);
            (self.array[(n, 0)], self.array[(n, 1 + state)]) = (-decay / sigma, sigma.recip());
            return self.eliminate(equation, Some(state));
        }
        if decay == 0.0 {
            return Err(Fault::SingularTransition);
        }
        equation.column_mut(state).zip_apply(&self.array.view((0, 0), (n, 1)), |to, from| {
            *to = from / decay;
        });
        if let Some(links) = &mut self.links {
            let row = Matrix::from_fn(1, n + 1, |_, j| f64::from(j == state) / decay);
            let direction = self.direction.clone();
            links.push(Link::Spare { replaced: Some(state), direction, row, sigma: 0.0 });
        }
        Ok(())
    }

    /// Gathers the spare's column into the last row. Rows without the spare, as of biases, stay out.
    fn eliminate(&mut self, equation: &mut Matrix, replaced: Option<usize>) -> Outcome {
        let n = equation.nrows();
        // The heaviest row takes the column, so that light rows keep their digits.
        self.array.swap_rows(self.array.column(0).iamax(), n);
        let (vector, columns) = self.array.as_mut_slice().split_at_mut(n + 1);
        let heaviest = vector[n];
        vector.iter_mut().for_each(|entry| *entry /= heaviest);
        let length = dot(vector, vector).sqrt();
        vector[n] += length;
        let largest = |column: &[f64]| column[..n].iter().fold(0.0, |a: f64, b| a.max(b.abs()));
        for (j, column) in columns.chunks_exact_mut(n + 1).enumerate() {
            let before = largest(column);
            subtract_scaled(column, vector, dot(column, vector) / (length * vector[n]));
            if !column[n].is_finite() || j < n && largest(column) < CANCELLED * before {
                return Err(Fault::Digits);
            }
        }
        equation.copy_from(&self.array.view((0, 1), (n, n + 1)));
        if let Some(links) = &mut self.links {
            let (sigma, direction) = ((heaviest * length).recip(), self.direction.clone());
            let row = self.array.view((n, 1), (1, n + 1)) * sigma;
            links.push(Link::Spare { replaced, direction, row, sigma });
        }
        Ok(())
    }
}
