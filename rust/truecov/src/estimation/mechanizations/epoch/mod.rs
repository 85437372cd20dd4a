//! Bierman's epoch-state filter (appendix VII.B): a square-root information filter whose variables
//! are the biases, the Markov states, and the other states taken back to an epoch.
//!
//! The transition then moves into the measurements, and a time update has only the noise left to do.
//! The map from the epoch costs digits as it becomes ill-conditioned. Before that shows, the epoch
//! moves to the present step, which changes nothing but the variables.

mod frame;
mod mapping;

pub(crate) use frame::Frame;
pub(crate) use mapping::Link;

use super::srif::prior_equation;
use super::{Fault, Mechanization, Moments, Outcome, Spread, Visit, invert_upper};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{Matrix, add_mul, copy, dot, mul, row_squares, triangularize, uniform};
use frame::{Scratch, terms};
use mapping::Mapping;

/// A state whose terms sum to more of its sigmas than this has fewer than six digits.
const MOST_TERMS: f64 = 1e9;
/// At a new epoch, the nominal state takes over a deviation of more sigmas than this. A smaller one
/// is harmless, and may be only the rounding in an undetermined state.
const FAR: f64 = 100.0;

pub(crate) struct EpochState {
    /// `[R, -z] [variables; 1] = unit normals`. A time update leaves `R` full.
    equation: Matrix,
    pub frame: Frame,
    next: Frame,
    scratch: Scratch,
    mapping: Mapping,
    scales: Vec<f64>,
    /// The states that have no prior.
    without_prior: Vec<usize>,
    array: Matrix,
    /// After `solve`: a root of the variables' covariance, and their estimate.
    pub solved: Matrix,
    /// The same for the present state's deviation from the nominal.
    present: Matrix,
    sigmas: Vec<f64>,
    /// Of the variables or the deviations, as `solve` or `weigh_states` has left them.
    magnitudes: Vec<f64>,
    shift: Matrix,
    mean: Vec<f64>,
}

impl EpochState {
    pub fn new(model: &Model, scales: &[f64]) -> Outcome<Self> {
        let ((n, m, _), mut equation) = (model.sizes(), prior_equation(model)?);
        equation.fill_column(n, 0.0);
        let frame = Frame::new(model.x0.entries(0));
        Ok(Self {
            equation,
            next: frame.clone(),
            frame,
            scratch: Scratch::new(n),
            mapping: Mapping::new(n),
            scales: scales.to_vec(),
            without_prior: (0..n).filter(|&state| !model.has_prior(state)).collect(),
            array: Matrix::zeros(n + m, n + 1),
            solved: Matrix::zeros(n, n + 1),
            present: Matrix::zeros(n, n + 1),
            sigmas: vec![0.0; n],
            magnitudes: vec![0.0; n],
            shift: Matrix::zeros(n, 1),
            mean: vec![0.0; n],
        })
    }

    /// A time update that also returns what a smoother needs of it, in the order of its parts.
    pub fn predict_for_smoother(&mut self, transition: Transition) -> Outcome<Vec<Link>> {
        self.mapping.links = Some(Vec::new());
        self.predict(transition).map(|()| self.mapping.links.take().unwrap_or_default())
    }

    pub fn solve(&mut self) -> Outcome {
        let n = self.mean.len();
        let mut triangle = self.array.rows_mut(0, n);
        copy(&mut triangle, &self.equation);
        triangularize(&mut triangle);
        invert_upper((&mut self.solved).into(), (&triangle).into())?;
        mul(&mut self.present, &self.frame.map, &self.solved);
        for (sigmas, root) in
            [(&mut self.magnitudes, &self.solved), (&mut self.sigmas, &self.present)]
        {
            row_squares(sigmas, root.columns(0, n), uniform(1.0));
            sigmas.iter_mut().for_each(|variance| *variance = variance.sqrt());
        }
        let is_sound =
            |i| terms(&self.frame.map, i, &self.magnitudes) <= MOST_TERMS * self.sigmas[i];
        if (0..n).all(is_sound) { Ok(()) } else { Err(Fault::Digits) }
    }

    /// Finds the magnitudes and sigmas that the next frame must be sound for, and the `shift` of a
    /// new epoch. Says whether it could, which it cannot while some state is undetermined.
    fn weigh_states(&mut self, transition: Transition) -> bool {
        self.shift.fill(0.0);
        if self.solve().is_err() {
            return false;
        }
        let n = self.mean.len();
        row_squares(&mut self.magnitudes, transition.noise, |j| transition.variances[j]);
        for (i, nominal) in self.frame.nominal.iter().enumerate() {
            let (deviation, sigma) = (self.present[(i, n)], self.sigmas[i]);
            if deviation.abs() > FAR * sigma {
                self.shift[i] = (nominal + deviation) - nominal;
            }
            let with_noise = sigma.hypot(self.magnitudes[i].sqrt());
            // The next measurement may bring a sigma down to the natural scale.
            (self.magnitudes[i], self.sigmas[i]) =
                (with_noise + deviation.abs(), with_noise.min(self.scales[i]));
        }
        true
    }

    /// Finds the next frame, and says whether it is sound.
    fn find_next_frame(&mut self, transition: Transition) -> Outcome<bool> {
        self.next.follow(&self.frame, transition, (&mut self.scratch, &self.scales))?;
        Ok(self.next.is_sound(&self.magnitudes, &self.sigmas, &mut self.scratch))
    }

    /// Makes the present step the epoch, and adds `shift` to the nominal state.
    fn move_epoch(&mut self) {
        let n = self.mean.len();
        let mut moved = self.array.view_mut((0, 0), (n, n));
        mul(&mut moved, self.equation.columns(0, n), &self.frame.inverse);
        copy(self.equation.columns_mut(0, n), &moved);
        add_mul(self.equation.columns_mut(n, 1), &moved, &self.shift);
        if let Some(links) = &mut self.mapping.links {
            links.push(Link::Epoch {
                inverse: self.frame.inverse.clone(),
                shift: self.shift.clone(),
            });
        }
        for (i, shift) in self.shift.iter_mut().enumerate() {
            self.frame.nominal[i] += *shift;
            self.magnitudes[i] -= std::mem::take(shift).abs();
        }
        self.frame.restart();
    }
}

impl Mechanization for EpochState {
    fn memory(&mut self, visit: Visit) {
        visit(self.equation.as_mut_slice());
        self.frame.memory(visit);
    }

    fn make_room(&mut self, sensors: usize) {
        self.array = Matrix::zeros(self.mean.len() + sensors, self.array.ncols());
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let (n, count) = measurements.rows.shape();
        let mut array = self.array.rows_mut(0, n + count);
        copy(array.rows_mut(0, n), &self.equation);
        for (i, (h, value, variance)) in measurements.each().enumerate() {
            let partials = self.frame.map.as_slice().chunks_exact(n).map(|column| dot(h, column));
            let entries = partials.chain([dot(h, &self.frame.nominal) - value]);
            array
                .row_mut(n + i)
                .iter_mut()
                .zip(entries)
                .for_each(|(to, x)| *to = x / variance.sqrt());
        }
        triangularize(&mut array);
        copy(&mut self.equation, array.rows(0, n));
        Ok(())
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let is_determined = self.weigh_states(transition);
        // A state that is forgotten before the data determine it would leave only rounding to eliminate.
        let is_forgotten = |&state: &usize| transition.f.row(state).iter().all(|&x| x == 0.0);
        if self.without_prior.iter().any(is_forgotten) {
            return Err(Fault::SingularTransition);
        }
        let mut is_sound = is_determined && self.find_next_frame(transition).unwrap_or(false);
        if !is_sound {
            self.move_epoch();
            is_sound = self.find_next_frame(transition)? && is_determined;
        }
        self.mapping.run(&mut self.equation, transition, (&self.next, &self.scratch.moved))?;
        std::mem::swap(&mut self.frame, &mut self.next);
        if !is_sound {
            self.move_epoch();
        }
        Ok(())
    }

    /// Only once every state is determined.
    fn moments(&mut self) -> Outcome<Moments<'_>> {
        self.solve()?;
        let n = self.mean.len();
        for (i, mean) in self.mean.iter_mut().enumerate() {
            *mean = self.frame.nominal[i] + self.present[(i, n)];
        }
        let (spread, undetermined) =
            (Spread::Root(self.present.columns(0, n)), self.present.columns(0, 0));
        Ok(Moments { mean: &self.mean, spread, undetermined, start: None })
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{dmatrix, dvector};

    use super::*;
    use crate::estimation::stepper::Stepper;

    #[test]
    fn without_noise_the_variables_are_the_least_squares_state_at_the_epoch() {
        let (f, prior) = (dmatrix![1.0, 1.0; 0.0, 1.0], Matrix::identity(2, 2));
        let builder = Model::builder(4).f(f).h(dmatrix![1.0, 0.0]).r(1.0);
        let model = builder.p0(prior.clone()).build().unwrap();
        let (mut filter, mut stepper) =
            (EpochState::new(&model, &[1.0; 2]).unwrap(), Stepper::new(&model));
        let y = dvector![1.0, 3.0, 2.0, 7.0];
        for step in 0..4 {
            stepper.load_step(step, &[y[step]]).unwrap();
            filter.update(stepper.measurements()).unwrap();
            if step < 3 {
                filter.predict(stepper.transition()).unwrap();
            }
        }
        filter.solve().unwrap();
        let partials = Matrix::from_fn(4, 2, |step, j| (step as f64).powi(j as i32));
        let expected =
            (partials.tr_mul(&partials) + prior).try_inverse().unwrap() * partials.tr_mul(&y);
        assert!((filter.solved.column(2) - expected).amax() < 1e-14);
    }
}
