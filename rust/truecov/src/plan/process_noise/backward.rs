//! The process noise on the way back.

use super::split::Remainder;
use super::{NoiseSplit, covariance, product};
use crate::linalg::{Householder, Matrix, View, add_mul, copy};

/// A spread below this share of the noise's visible sigma is rounding: no data say anything of it.
const UNSEEN: f64 = 1e-12;

/// `estimate = innovation_gain * innovation + gain * next correction`, with those two as in a
/// [`SmootherStep`](crate::plan::SmootherStep).
pub(crate) struct SmoothedNoise {
    pub innovation_gain: Matrix,
    pub gain: Matrix,
    /// Of the error, or only its diagonal as one column.
    pub cov: Matrix,
    /// The sigma of the estimate itself.
    pub spread: Vec<f64>,
}

/// What the smoother says of `eta` at a step of the start.
pub(in crate::plan) struct StartRows<'a> {
    pub innovation_gain: View<'a>,
    pub gain: View<'a>,
    pub remainder: View<'a>,
    /// `innovation given delta = innovation + sensed * eta`
    pub sensed: View<'a>,
    /// The ordinary `xi` in terms of all the smoother's rows.
    pub to_xi: View<'a>,
}

/// All that it carries is about the step that was taken last.
pub(in crate::plan) struct NoiseSmoother {
    is_full: bool,
    householder: Householder,
    /// A root of the smoothed covariance of the smoother's rows.
    root: Matrix,
    to_xi: Option<Matrix>,
    /// A root of the summed squares of the derivatives by `xi` of all residuals from there on.
    adjoint: Matrix,
}

impl NoiseSmoother {
    /// For an `xi` of at most `size` elements.
    pub fn new(size: usize, sensors: usize, is_full: bool) -> Self {
        let (householder, [root, adjoint]) =
            (Householder::new(2 * size + sensors), Default::default());
        Self { is_full, householder, root, to_xi: None, adjoint }
    }

    /// `transition` takes this `xi` to the next, and `variances` and `root` are this step's.
    pub fn step_back(
        &mut self,
        split: &NoiseSplit,
        start: Option<StartRows>,
        (transition, variances): (Option<View>, &[f64]),
        root: View,
    ) -> Option<SmoothedNoise> {
        let found = (!split.gain.is_empty()).then(|| self.estimate(split, start.as_ref()));
        (self.root, self.to_xi) = (root.into(), start.map(|start| start.to_xi.into()));

        let ((size, count), later) = (split.residuals.shape(), self.adjoint.ncols());
        let mut array = split.residuals.clone().resize_horizontally(size.max(count + later), 0.0);
        if let Some(transition) = transition {
            add_mul(array.columns_mut(count, later), &transition.transpose(), &self.adjoint);
        }
        // No noise reaches an element without a variance, and its row could overflow.
        for (element, _) in variances.iter().enumerate().filter(|own| *own.1 == 0.0) {
            array.fill_row(element, 0.0);
        }
        self.householder.lq(&mut array);
        self.adjoint = array.resize_horizontally(size, 0.0);
        found
    }

    fn estimate(&self, split: &NoiseSplit, start: Option<&StartRows>) -> SmoothedNoise {
        let mut gain = match &self.to_xi {
            Some(to_xi) => product(&split.gain, to_xi),
            None => split.gain.clone(),
        };
        let mut innovation_gain = split.innovation_gain.clone();
        let of_eta = start.map(|start| (start, product(&split.innovation_gain, start.sensed)));
        if let Some((start, of_eta)) = &of_eta {
            innovation_gain = product(of_eta, start.innovation_gain);
            copy(innovation_gain.columns_mut(0, start.sensed.nrows()), &split.innovation_gain);
            add_mul(&mut gain, of_eta, start.gain);
        }
        let mut cov = covariance((&product(&gain, &self.root)).into(), self.is_full);
        match &split.remainder {
            Remainder::Covariance(own) => cov += own,
            Remainder::Root(own) => {
                let mut own = own.clone();
                of_eta
                    .iter()
                    .for_each(|(start, of_eta)| add_mul(&mut own, of_eta, start.remainder));
                cov += covariance((&own).into(), self.is_full);
            }
        }

        let with_later = product(&split.with_next, &self.adjoint);
        let mut spread = vec![0.0; gain.nrows()];
        for (i, spread) in spread.iter_mut().enumerate() {
            *spread = split.with_residuals.row(i).norm().hypot(with_later.row(i).norm());
            // The ratio of two roundings must not pass for a manoeuvre.
            if *spread <= UNSEEN * split.visible_sigmas[i] {
                *spread = 0.0;
                gain.fill_row(i, 0.0);
                innovation_gain.fill_row(i, 0.0);
            }
        }
        SmoothedNoise { innovation_gain, gain, cov, spread }
    }
}
