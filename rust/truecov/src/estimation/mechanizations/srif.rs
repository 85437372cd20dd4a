//! The square-root information filter, which keeps the equation `[R, -z] [x; 1] = unit normals`.

use super::{
    Fault, Mechanization, Moments, Outcome, Spread, Substitution, Undetermined, Visit, prior,
};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{
    Cholesky, Matrix, Pivoting, View, ViewMut, copy, dot, mul, solve_lower, solve_upper, sub_mul,
    triangularize,
};

/// A pivot below this share of its column has fewer than six digits.
const SMALLEST_PIVOT: f64 = 1e-10;
/// `z` holds the estimate in sigmas, and the rounding of a larger one would reach the other states.
const MOST_SIGMAS: f64 = 1e10;

#[derive(Clone)]
pub(crate) struct Srif {
    /// `R`, `-z`, and the undetermined directions.
    pub memory: Matrix,
    pub undetermined: Undetermined,
    pub substitution: Substitution,
    /// After a prediction, its first rows are what a smoother needs of the spare variables.
    pub array: Matrix,
    /// After `moments`, the equation with anchors for the undetermined directions.
    pub anchored: Matrix,
    /// `R⁻¹`, and the mean.
    solved: Matrix,
}

/// `[R, -z]` of the prior, with zero rows for the states that have none.
pub(super) fn prior_equation(model: &Model) -> Outcome<Matrix> {
    let (n, mut covariance) = (model.sizes().0, prior(model));
    let without_prior = || (0..n).filter(|&state| !model.has_prior(state));
    without_prior().for_each(|state| covariance[(state, state)] = 1.0);
    let mut cholesky = Cholesky::new(n);
    cholesky.factor(n, Pivoting::Largest { leading: 0 }, |i, j| covariance[(i, j)]);
    if cholesky.variances().contains(&0.0) {
        return Err(Fault::SingularPrior);
    }
    let order = cholesky.order();
    let mut root = Matrix::from_fn(n, n, |i, j| f64::from(order[i] == j && model.has_prior(j)));
    solve_lower(cholesky.lower(), &mut root);
    root.row_iter_mut().zip(cholesky.variances()).for_each(|(mut row, d)| row /= d.sqrt());
    let mut equation = root.resize_horizontally(n + 1, 0.0);
    let (root, z) = equation.columns_range_pair_mut(..n, n..);
    sub_mul(z, &root, View::from_slice(model.x0.entries(0), n, 1));
    Ok(equation)
}

impl Srif {
    pub fn new(model: &Model, scales: &[f64]) -> Outcome<Self> {
        let (n, m, p) = model.sizes();
        let mut memory = prior_equation(model)?.resize_horizontally(2 * n + 1, 0.0);
        triangularize(memory.columns_mut(0, n + 1));
        Undetermined::initial(model, memory.columns_mut(n + 1, n));
        Ok(Self {
            memory,
            undetermined: Undetermined::new(scales),
            substitution: Substitution::new(model),
            array: Matrix::zeros(n + m.max(p), p + n + 1),
            anchored: Matrix::zeros(2 * n, n + 1),
            solved: Matrix::zeros(n, n + 1),
        })
    }
}

/// Writes `[R⁻¹, R⁻¹ z]` for a triangular `[R, -z]`.
pub(crate) fn invert_upper(mut solved: ViewMut, equation: View) -> Outcome {
    let n = solved.nrows();
    for j in 0..n {
        let column = equation.column(j);
        let largest = column.as_slice()[..=j].iter().fold(0.0, |a: f64, b| a.max(b.abs()));
        if !largest.is_finite() || column[j].abs() <= SMALLEST_PIVOT * largest {
            return Err(Fault::Digits);
        }
    }
    solved.fill_with_identity();
    solved.column_mut(n).zip_apply(&equation.column(n), |to, from| *to = -from);
    solve_upper(equation.columns(0, n), &mut solved);
    let in_sigmas = |j: usize| equation.column(j).amax() * solved[(j, n)].abs();
    if (0..n).all(|j| in_sigmas(j) <= MOST_SIGMAS) { Ok(()) } else { Err(Fault::Digits) }
}

impl Mechanization for Srif {
    fn memory(&mut self, visit: Visit) {
        visit(self.memory.as_mut_slice());
    }

    fn make_room(&mut self, sensors: usize) {
        let rows = self.array.nrows().max(self.memory.nrows() + sensors);
        self.array = Matrix::zeros(rows, self.array.ncols());
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let (n, count) = measurements.rows.shape();
        let (mut equation, mut directions) = self.memory.columns_range_pair_mut(..n + 1, n + 1..);
        let mut array = self.array.view_mut((0, 0), (n + count, n + 1));
        copy(array.rows_mut(0, n), &equation);
        for (i, (h, value, variance)) in measurements.each().enumerate() {
            let entries = h.iter().copied().chain([-value]);
            array
                .row_mut(n + i)
                .iter_mut()
                .zip(entries)
                .for_each(|(to, x)| *to = x / variance.sqrt());
            self.undetermined.observe(&mut directions, h);
        }
        triangularize(&mut array);
        copy(&mut equation, array.rows(0, n));
        Ok(())
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let n = self.memory.nrows();
        let (mut equation, mut directions) = self.memory.columns_range_pair_mut(..n + 1, n + 1..);
        self.substitution.load(transition, (&directions).into(), &self.undetermined.scales)?;
        self.undetermined.map(&mut directions, transition.f.into());
        let Substitution { spares, moving, .. } = self.substitution;
        let mut array = self.array.view_mut((0, 0), (spares + moving, spares + n + 1));
        copy(array.rows_mut(0, spares), self.substitution.priors());
        let mut rows = array.rows_mut(spares, moving);
        mul(&mut rows, equation.view((0, 0), (moving, n)), self.substitution.backward());
        rows.column_mut(spares + n).axpy(1.0, &equation.view((0, n), (moving, 1)).column(0), 1.0);
        triangularize(&mut array);
        copy(equation.rows_mut(0, moving), array.view((spares, spares), (moving, n + 1)));
        Ok(())
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let n = self.memory.nrows();
        let directions = self.memory.columns(n + 1, n);
        let count = Undetermined::count(directions);
        let mut anchored = self.anchored.rows_mut(0, n + count);
        anchored.fill(0.0);
        copy(anchored.rows_mut(0, n), self.memory.columns(0, n + 1));
        self.undetermined.find_anchors(directions);
        for (i, &state) in self.undetermined.anchors.iter().enumerate() {
            let (column, scale) = (self.memory.column(state), self.undetermined.scales[state]);
            let own = dot(column.as_slice(), column.as_slice()).sqrt();
            anchored[(n + i, state)] = own.max(scale.recip());
        }
        triangularize(&mut anchored);
        invert_upper((&mut self.solved).into(), anchored.rows(0, n))?;
        let (mean, spread) =
            (&self.solved.as_slice()[n * n..], Spread::Root(self.solved.columns(0, n)));
        Ok(Moments { mean, spread, undetermined: self.memory.columns(n + 1, count), start: None })
    }
}
