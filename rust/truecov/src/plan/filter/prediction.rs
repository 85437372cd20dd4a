//! What the filter's plan carries between steps.

use super::Cancellation;
use crate::Model;
use crate::linalg::Matrix;
use crate::plan::Start;

/// All that the recursion carries from one step to the next. A clone is a checkpoint.
#[derive(Clone)]
pub(crate) struct Prediction {
    pub(super) basis: Matrix,
    pub variances: Vec<f64>,
    /// The state that each element of `xi` is the new part of.
    pub(super) order: Vec<usize>,
    /// The largest sigma that each state's terms have had so far.
    reached: Vec<f64>,
    /// While it lasts.
    pub(super) start: Option<Box<Start>>,
    pub(super) cancellation: Cancellation,
}

impl Prediction {
    pub(super) fn new(n: usize) -> Self {
        Self {
            basis: Matrix::zeros(n, n),
            variances: vec![0.0; n],
            order: vec![0; n],
            reached: vec![0.0; n],
            start: None,
            cancellation: Cancellation::default(),
        }
    }

    /// Two states without a prior can hide each other, which only the start is proof against.
    pub(super) fn doubt_undetermined(&mut self) {
        if self.variances.iter().filter(|variance| variance.is_infinite()).count() > 1 {
            self.cancellation = Cancellation(f64::INFINITY);
        }
    }

    /// Notes the sigmas that the terms of these states have.
    pub(super) fn reach(&mut self, sigmas: impl Iterator<Item = (usize, f64)>) {
        sigmas.for_each(|(i, sigma)| self.reached[i] = self.reached[i].max(sigma));
    }

    /// The magnitude of each state against which an error counts as rounding.
    pub(super) fn write_rounding_scales(&self, scales: &[f64], rounding_scales: &mut [f64]) {
        for ((rounding, reached), scale) in
            rounding_scales.iter_mut().zip(&self.reached).zip(scales)
        {
            *rounding = reached.min(*scale);
        }
    }

    /// A state that has never had a sigma still takes on the rounding of those that drive it.
    pub(super) fn inherit_rounding_scales(
        &mut self,
        model: &Model,
        step: usize,
        rounding_scales: &[f64],
    ) {
        for (i, reached) in self.reached.iter_mut().enumerate() {
            if *reached == 0.0 {
                let terms = model.f.row(step, i).iter().zip(rounding_scales);
                *reached = terms.map(|(f, rounding)| f.abs() * rounding).fold(0.0, f64::max);
            }
        }
    }
}
