//! Bierman and Thornton's U-D filter, and Zanetti and D'Souza's Schmidt filter on the same factors.

use super::structure::{leading_states, own_variance};
use super::{Mechanization, Moments, Outcome, Spread, Visit, advance_mean, prior};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{
    Matrix, ViewMut, WeightedGramSchmidt, copy, dot, measurement_update, mul, rank_one_update,
    scale_columns, subtract_scaled, ud,
};

pub(super) struct Ud {
    /// `U`, the diagonal of `D`, and the mean.
    memory: Matrix,
    considered: Vec<usize>,
    gram_schmidt: WeightedGramSchmidt,
    array: Matrix,
    weights: Vec<f64>,
    vector: Vec<f64>,
    /// `P h'` for each scalar measurement, and the variance of its innovation.
    gains: Matrix,
    totals: Vec<f64>,
}

impl Ud {
    pub fn new(model: &Model, considered: &[usize]) -> Self {
        let ((n, m, p), (u, d)) = (model.sizes(), ud(&prior(model)));
        let entries = u.iter().chain(&d).chain(model.x0.entries(0));
        Self {
            memory: Matrix::from_iterator(n, n + 2, entries.copied()),
            considered: considered.to_vec(),
            gram_schmidt: WeightedGramSchmidt::new(n, p + n),
            array: Matrix::zeros(n, p + n),
            weights: vec![0.0; p + n],
            vector: vec![0.0; n],
            gains: Matrix::zeros(n, m),
            totals: vec![0.0; m],
        }
    }
}

fn parts(memory: &mut Matrix) -> (ViewMut<'_>, &mut [f64], &mut [f64]) {
    let n = memory.nrows();
    let (u, rest) = memory.as_mut_slice().split_at_mut(n * n);
    let (d, mean) = rest.split_at_mut(n);
    (ViewMut::from_slice(u, n, n), d, mean)
}

impl Mechanization for Ud {
    fn memory(&mut self, visit: Visit) {
        visit(self.memory.as_mut_slice());
    }

    fn make_room(&mut self, sensors: usize) {
        (self.gains, self.totals) = (Matrix::zeros(self.vector.len(), sensors), vec![0.0; sensors]);
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let (mut u, d, mean) = parts(&mut self.memory);
        self.vector.copy_from_slice(mean);
        let mut gains = self.gains.as_mut_slice().chunks_exact_mut(d.len()).zip(&mut self.totals);
        for ((h, value, variance), (gain, total)) in measurements.each().zip(&mut gains) {
            *total = measurement_update((&mut u).into(), d, h, variance, gain);
            subtract_scaled(mean, gain, (dot(h, mean) - value) / *total);
        }
        if self.considered.is_empty() {
            return Ok(());
        }
        // Giving back after the last sensor, not after each, makes their order irrelevant.
        self.considered.iter().for_each(|&state| mean[state] = self.vector[state]);
        for (gain, total) in
            self.gains.column_iter().zip(&self.totals).take(measurements.values.len())
        {
            self.vector.fill(0.0);
            self.considered.iter().for_each(|&state| self.vector[state] = gain[state]);
            rank_one_update(&mut u, d, &mut self.vector, total.recip());
        }
        Ok(())
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let ((n, count), leading) = (transition.noise.shape(), leading_states(transition));
        let (mut u, d, mean) = parts(&mut self.memory);
        advance_mean(mean, &mut self.vector, transition);

        let mut array = self.array.view_mut((0, 0), (leading, count + n));
        copy(array.columns_mut(0, count), transition.noise.rows(0, leading));
        mul(array.columns_mut(count, n), transition.f.rows(0, leading), &u);
        copy(u.view_range_mut(..leading, leading..), array.columns_range(count + leading..));
        self.weights[..count].copy_from_slice(transition.variances);
        self.weights[count..count + leading].copy_from_slice(&d[..leading]);
        let (w, weights) = (array.columns(0, count + leading), &self.weights[..count + leading]);
        self.gram_schmidt.factor(
            w,
            weights,
            u.view_range_mut(..leading, ..leading),
            &mut d[..leading],
        );

        for state in leading..n {
            let (decay, variance) = (transition.f[(state, state)], own_variance(transition, state));
            if decay == 1.0 && variance == 0.0 {
                continue;
            }
            u.view_range_mut(state..=state, state + 1..).apply(|entry| *entry *= decay);
            // The old variable is now partly the new one, and partly lost to the states above.
            let (before, after) = (d[state], decay * d[state] * decay + variance);
            let (kept, lost) =
                if after > 0.0 { (decay * before / after, variance / after) } else { (0.0, 1.0) };
            let mut column = u.view_mut((0, state), (state, 1));
            self.vector.iter_mut().zip(&column).for_each(|(to, from)| *to = *from);
            column *= kept;
            d[state] = after;
            let above = u.view_range_mut(..state, ..state);
            rank_one_update(above, &mut d[..state], &mut self.vector[..state], lost * before);
        }
        Ok(())
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let (u, d, mean) = parts(&mut self.memory);
        scale_columns(self.array.columns_mut(0, d.len()), &u, |j| d[j].sqrt());
        let (spread, undetermined) =
            (Spread::Root(self.array.columns(0, d.len())), self.array.columns(0, 0));
        Ok(Moments { mean, spread, undetermined, start: None })
    }
}
