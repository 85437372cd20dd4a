//! The plan of the Rauch-Tung-Striebel smoother, from the [split](super::gatherer) of each `xi`.
//!
//! No later measurement says anything of the remainder, so the smoothed deviation is
//! `gain * next smoothed deviation + remainder`. That gives the formal covariance as a sum with no
//! subtraction. It is no safe way to the true error, though: where `F` contracts, `gain` expands,
//! and rounding in a disturbance that the model does not expect would grow at every step back.
//! So the plan has the smoothed deviation as what `xi` leaves in it, plus what later surprises add.

use super::Problem;
use super::process_noise::{NoiseSmoother, NoiseSplit, SmoothedNoise, StartRows};
use super::records::{SmootherRecords, StepMap, StepMatrices};
use super::segments::Purpose;
use super::start::{SmoothedStart, StartSmoother, StartStep};
use crate::Result;
use crate::linalg::{
    Householder, Matrix, View, ViewMut, add_mul, copy, mul, mul_transposed, scale_columns, square,
    sub_mul, uniform,
};

/// The share of a coordinate's variance that the data must explain before `retained` is read off
/// the smoothed covariance.
const INFORMED: f64 = 1e-6;

/// One step, with a row for each ordinary element of `xi` and then for each of the start.
struct Step<'a> {
    gain: View<'a>,
    remainder: View<'a>,
    /// What the innovation removes of `xi`, and of `nu`.
    removed: View<'a>,
    removed_noise: View<'a>,
    /// What `nu` leaves in the remainder.
    left_by_noise: View<'a>,
    transition: View<'a>,
    /// Of the ordinary elements, at this step and at the next. Those of the start are one.
    variances: &'a [f64],
    next_variances: &'a [f64],
    /// The smoothed `xi` in terms of the rows, if it is not just those.
    to_xi: Option<View<'a>>,
}

impl Step<'_> {
    /// The map from this `xi` to the next, if there is one, and this one's ordinary variances.
    fn onward(&self, is_last: bool) -> (Option<View<'_>>, &[f64]) {
        ((!is_last).then(|| self.transition.columns(0, self.gain.nrows())), self.variances)
    }
}

pub(super) struct SmootherPlanner<'a> {
    problem: &'a Problem,
    recursion: Recursion,
    start: StartSmoother,
    process_noise: Option<NoiseSmoother>,
}

impl<'a> SmootherPlanner<'a> {
    pub fn new(problem: &'a Problem, purpose: Purpose) -> Self {
        let (n, m, _) = problem.model.sizes();
        let size = n + problem.start_columns;
        let width = size + size + m + problem.model.active_noises();
        let recursion = Recursion {
            purpose,
            householder: Householder::new(width),
            array: Matrix::zeros(size, width),
            retained: Matrix::zeros(n, n),
            removed: Matrix::zeros(n, n),
            scratch: Matrix::zeros(size, size),
            kept_noise: Matrix::zeros(size, m),
            removed_noise: Matrix::zeros(size, m),
        };
        let process_noise = match purpose {
            Purpose::ProcessNoise { is_full } => Some(NoiseSmoother::new(size, m, is_full)),
            _ => None,
        };
        Self { problem, recursion, start: StartSmoother::default(), process_noise }
    }

    pub fn step_back(
        &mut self,
        step: usize,
        (matrices, start, noise): (&StepMatrices<View>, Option<&StartStep>, Option<&NoiseSplit>),
        (records, index): (&mut SmootherRecords, usize),
        is_reported: bool,
    ) -> Result<()> {
        let (n, m, _) = self.problem.model.sizes();
        if self.problem.model.is_last(step) {
            self.recursion.begin(n);
        }
        if let Some(start) = start {
            let found = self.step_back_in_start(step, (matrices, start, noise), is_reported)?;
            (records.start[index], records.process_noise[index]) = (Some(found.0), found.1);
        } else if self.problem.model.is_probe(step) {
            (records.start[index], records.process_noise[index]) = (None, None);
        } else {
            let ordinary = Step {
                gain: matrices.gain,
                remainder: matrices.remainder,
                removed: matrices.own_effects.columns(0, n),
                removed_noise: matrices.innovation_gain,
                left_by_noise: matrices.own_effects.columns(n, m),
                transition: matrices.transition,
                variances: matrices.present_variances(),
                next_variances: matrices.next_variances(),
                to_xi: None,
            };
            let written = (records.retained.at_mut(index), records.surprise.at_mut(index));
            self.recursion.step_back(&ordinary, written, self.problem.model.is_last(step));
            records.start[index] = None;
            if let Some((smoother, noise)) = self.process_noise.as_mut().zip(noise) {
                let root = self.recursion.array.view((0, 0), (n, n));
                let onward = ordinary.onward(self.problem.model.is_last(step));
                records.process_noise[index] = smoother.step_back(noise, None, onward, root);
            }
        }
        if is_reported {
            let mut root = records.smoothed.roots.at_mut(index);
            mul(&mut root, matrices.basis, self.recursion.array.view((0, 0), (n, n)));
            // Smoothing loses nothing that the filter knows, and rounding must not say otherwise.
            for state in (0..n).filter(|&state| matrices.filtered[state] == 0.0) {
                root.fill_row(state, 0.0);
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn step_back_in_start(
        &mut self,
        step: usize,
        (matrices, start, noise): (&StepMatrices<View>, &StartStep, Option<&NoiseSplit>),
        is_reported: bool,
    ) -> Result<(SmoothedStart, Option<SmoothedNoise>)> {
        let (problem, (n, m, _), count) = (self.problem, self.problem.model.sizes(), start.len());
        let (split, size) =
            (self.start.step_back(start, matrices.innovation_gain, problem.margin), n + count);
        let rows = Step {
            gain: (&split.gain).into(),
            remainder: (&split.remainder).into(),
            removed: split.removed.columns(0, size),
            removed_noise: split.removed.columns(size, m),
            left_by_noise: (&split.left_by_noise).into(),
            transition: (&start.transition).into(),
            variances: matrices.present_variances(),
            next_variances: matrices.next_variances(),
            to_xi: Some((&self.start.to_xi).into()),
        };
        let (mut retained, mut surprise) = (Matrix::zeros(size, size), Matrix::zeros(size, m + n));
        let written = ((&mut retained).into(), (&mut surprise).into());
        self.recursion.step_back(&rows, written, problem.model.is_last(step));

        let mut innovation_gain = Matrix::zeros(size, m + count);
        copy(innovation_gain.view_mut((0, 0), (n, m)), matrices.innovation_gain.columns(0, m));
        (start.staying..count).for_each(|j| innovation_gain[(n + j, m + j)] = 1.0);
        let noise = self.process_noise.as_mut().zip(noise).and_then(|(smoother, noise)| {
            let eta = StartRows {
                innovation_gain: innovation_gain.rows(n, count),
                gain: split.gain.rows(n, count),
                remainder: split.remainder.rows(n, count),
                sensed: (&self.start.sensed).into(),
                to_xi: self.start.to_xi.rows(0, n),
            };
            let root = self.recursion.array.view((0, 0), (size, size));
            smoother.step_back(noise, Some(eta), rows.onward(problem.model.is_last(step)), root)
        });
        let (root, scales) =
            (self.recursion.array.view((n, 0), (count, size)), (&*problem.scales, problem.margin));
        let loadings = is_reported.then(|| {
            problem.with_outputs(step, |factor| {
                self.start.loadings(problem.reported(), root, scales, factor)
            })
        });
        let loadings = loadings.transpose()?;
        Ok((
            SmoothedStart { gain: split.gain, innovation_gain, retained, surprise, loadings },
            noise,
        ))
    }
}

struct Recursion {
    purpose: Purpose,
    householder: Householder,
    /// Its first columns are a lower triangular root of the smoothed covariance of the rows.
    array: Matrix,
    retained: Matrix,
    /// The identity on the ordinary elements, less `retained`.
    removed: Matrix,
    scratch: Matrix,
    kept_noise: Matrix,
    removed_noise: Matrix,
}

impl Recursion {
    fn begin(&mut self, n: usize) {
        self.array.as_mut_slice().fill(0.0);
        (self.retained, self.removed) = (Matrix::zeros(n, n), Matrix::zeros(n, n));
    }

    #[inline]
    fn step_back(&mut self, step: &Step, (retained, surprise): (ViewMut, ViewMut), is_last: bool) {
        self.factor_covariance(step);
        if self.purpose == Purpose::Errors {
            self.pass_back_surprises(step, surprise, is_last);
            self.complement(step);
            copy(retained, &self.retained);
        }
    }

    fn factor_covariance(&mut self, step: &Step) {
        let ((size, width), next_size) = (step.remainder.shape(), step.gain.ncols());
        let (mut own, mut later) =
            self.array.columns_range_pair_mut(..width, width..width + next_size);
        mul(later.rows_mut(0, size), step.gain, own.view((0, 0), (next_size, next_size)));
        copy(own.rows_mut(0, size), step.remainder);
        self.householder.lq(self.array.view_mut((0, 0), (size, width + next_size)));
    }

    /// Writes this step's `surprise`, and takes `removed` back to this step.
    fn pass_back_surprises(&mut self, step: &Step, mut surprise: ViewMut, is_last: bool) {
        let ((size, next_size), (n, m)) =
            (step.gain.shape(), (step.variances.len(), self.kept_noise.ncols()));
        let transition = StepMap::new(step.transition, size, m);
        copy(surprise.columns_mut(0, m), step.left_by_noise);
        scale_columns(surprise.columns_mut(m, n), step.gain.columns(0, n), uniform(0.0));
        let mut scratch = self.scratch.view_mut((0, 0), (size, next_size));
        if !is_last {
            let mut kept_noise = self.kept_noise.rows_mut(0, next_size);
            let mut removed_noise = self.removed_noise.rows_mut(0, next_size);
            mul(&mut kept_noise, &self.retained, transition.of_nu());
            mul(&mut removed_noise, &self.removed, transition.of_nu());
            // `nu` acts through what is kept of it, or through what is removed. Both give the same,
            // and the smaller one loses less to cancellation.
            for sensor in 0..m {
                let length = |noise: &ViewMut| {
                    in_sigmas(noise.column(sensor).as_slice(), step.next_variances)
                };
                if length(&removed_noise) < length(&kept_noise) {
                    let (own, later) =
                        (step.removed_noise.columns(sensor, 1), removed_noise.columns(sensor, 1));
                    scale_columns(surprise.columns_mut(sensor, 1), own, uniform(-1.0));
                    scale_columns(kept_noise.columns_mut(sensor, 1), later, uniform(-1.0));
                }
            }
            add_mul(surprise.columns_mut(0, m), step.gain, &kept_noise);
            mul(&mut scratch, step.gain, &self.removed);
            sub_mul(surprise.columns_mut(m, n), &scratch, transition.of_omega());
        }
        if self.removed.nrows() != size {
            (self.retained, self.removed) = (Matrix::zeros(size, size), Matrix::zeros(size, size));
        }
        copy(&mut self.removed, step.removed);
        if !is_last {
            add_mul(&mut self.removed, &scratch, transition.of_xi());
        }
    }

    /// Makes `retained` and `removed` add up, taking each column from the side that is accurate.
    ///
    /// The recursion for `removed` cancels where the smoother gains much. `retained` is also
    /// `covariance / variance`, but that has nothing to divide by where the filter is certain.
    fn complement(&mut self, step: &Step) {
        let (size, variances) = (self.retained.nrows(), step.variances);
        let root = self.array.view((0, 0), (size, size));
        if let Some(to_xi) = step.to_xi {
            let mut of_xi = self.scratch.view_mut((0, 0), (size, size));
            mul(&mut of_xi, to_xi, root);
            mul_transposed(&mut self.retained, root, &of_xi);
        } else {
            square(&mut self.retained, root);
        }
        let retained = self.retained.as_mut_slice().chunks_exact_mut(size);
        let columns = retained.zip(self.removed.as_mut_slice().chunks_exact_mut(size));
        for (j, (retained, removed)) in columns.enumerate() {
            let variance = variances.get(j);
            let (accurate, other) = if variance.is_none() || removed[j] > INFORMED {
                let information = variance.map_or(1.0, |variance| variance.recip());
                retained.iter_mut().for_each(|covariance| *covariance *= information);
                (retained, removed)
            } else {
                (removed, retained)
            };
            other.iter_mut().zip(&*accurate).for_each(|(other, entry)| *other = -entry);
            other[j] += f64::from(variance.is_some());
        }
    }
}

/// The squared length of a change in the rows, over those that the smoother can correct.
fn in_sigmas(change: &[f64], variances: &[f64]) -> f64 {
    let (ordinary, start) = change.split_at(variances.len());
    let ordinary =
        ordinary.iter().zip(variances).filter(|(_, d)| **d > 0.0).map(|(x, d)| x * x / d);
    ordinary.sum::<f64>() + start.iter().map(|x| x * x).sum::<f64>()
}
