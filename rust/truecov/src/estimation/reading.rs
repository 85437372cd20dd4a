//! A filter's estimate, written out with its undetermined states marked.

use super::mechanizations::{Moments, Outcome, Spread, read};
use super::result::blank;
use crate::linalg::{Matrix, View, add_mul, add_mul_transposed, row_squares, uniform};
use crate::plan::{Loadings, Standing};

#[derive(Clone)]
pub(super) struct Reading {
    pub mean: Matrix,
    pub cov: Matrix,
    /// The sigmas without what the start adds, which loses no digits where it cancels: before the
    /// last change, and now.
    pub ordinary_sigmas: [Vec<f64>; 2],
    /// The first state whose vast prior has cost it digits.
    pub swamped: Option<usize>,
    pub loadings: Loadings,
}

impl Reading {
    pub fn new(n: usize, start_columns: usize) -> Self {
        let (mean, cov, loadings) =
            (Matrix::zeros(n, 1), Matrix::zeros(n, n), Loadings::new(n, start_columns));
        Self { mean, cov, ordinary_sigmas: [vec![0.0; n], vec![0.0; n]], swamped: None, loadings }
    }

    pub fn take(&mut self, moments: Moments) -> Outcome {
        let start = moments.start;
        read(moments, (&mut self.mean).into(), (&mut self.cov).into())?;
        self.swamped = None;
        let Some((start, data)) = start else { return Ok(()) };
        self.loadings.read(start, None);
        add_mul(&mut self.mean, self.loadings.finite(), View::from_slice(data, data.len(), 1));
        self.swamped = add_start(&self.loadings, &mut self.mean, &mut self.cov);
        Ok(())
    }

    pub fn take_ordinary_sigmas(&mut self, spread: &Spread) {
        self.ordinary_sigmas.swap(0, 1);
        let sigmas = &mut self.ordinary_sigmas[1];
        match spread {
            Spread::Root(root) => row_squares(sigmas, root.columns_range(..), uniform(1.0)),
            Spread::Covariance(covariance) => {
                sigmas.iter_mut().enumerate().for_each(|(i, to)| *to = covariance[(i, i)]);
            }
        }
        sigmas.iter_mut().for_each(|variance| *variance = variance.sqrt());
    }
}

/// Adds the start to a covariance, and returns the first quantity that it swamps. A filter cannot
/// know whether later data will help, so what is only faintly determined counts as undetermined.
pub(super) fn add_start(loadings: &Loadings, mean: &mut Matrix, cov: &mut Matrix) -> Option<usize> {
    add_mul_transposed(&mut *cov, loadings.finite(), loadings.finite());
    cov.fill_upper_triangle_with_lower_triangle();
    let mut swamped = None;
    for i in 0..mean.len() {
        match loadings.standing(i, cov[(i, i)].sqrt()) {
            Standing::Sound => {}
            Standing::Swamped => swamped = swamped.or(Some(i)),
            _ => blank(&mut (&mut *mean).into(), &mut (&mut *cov).into(), i, f64::INFINITY),
        }
    }
    swamped
}
