//! What the plan says about each step, and where that is kept.

use super::start::{Loadings, SmoothedStart, StartStep};
use super::{Problem, Rule};
use crate::linalg::{Stack, View, ViewMut};
use crate::{Model, Result};

/// The matrices of a step's plan that the tape keeps for the way back. With
/// `omega' = omega - correlation * nu`:
///
/// ```text
/// predicted deviation = basis * xi
/// next xi             = transition * [xi; nu; omega']
/// correction          = innovation_gain * innovation + gain * next correction
/// smoothed deviation  = basis * (xi - correction)
/// ```
///
/// A sensor that does not report has zero columns. Without a smoother, its parts have no columns.
#[derive(Clone, Copy)]
pub(crate) struct StepMatrices<T> {
    pub basis: T,
    /// The formal variance of each element of `xi`, at this step and at the next.
    pub variances: T,
    /// The magnitude of each state against which an error counts as rounding: its natural scale, or
    /// the largest sigma that its terms have had, if that is less.
    pub rounding_scales: T,
    pub transition: T,
    /// `G S R⁻¹`. It has no columns if the model has no `S`.
    pub correlation: T,
    pub gain: T,
    pub innovation_gain: T,
    /// The formal variance of each filtered state.
    pub(super) filtered: T,
    /// What the innovation removes from `xi`, and what `nu` leaves in it.
    pub(super) own_effects: T,
    /// What no measurement says of `xi`, with each column scaled by its sigma.
    pub remainder: T,
}

impl<T> StepMatrices<T> {
    #[inline]
    fn map<U>(self, mut change: impl FnMut(T) -> U) -> StepMatrices<U> {
        StepMatrices {
            basis: change(self.basis),
            variances: change(self.variances),
            rounding_scales: change(self.rounding_scales),
            transition: change(self.transition),
            correlation: change(self.correlation),
            gain: change(self.gain),
            innovation_gain: change(self.innovation_gain),
            filtered: change(self.filtered),
            own_effects: change(self.own_effects),
            remainder: change(self.remainder),
        }
    }
}

impl StepMatrices<ViewMut<'_>> {
    /// For a step that leaves `xi` as it is. Only what estimates need is written.
    pub(super) fn hold_still(&mut self) {
        self.correlation.fill(0.0);
        self.innovation_gain.fill(0.0);
        self.gain.fill_with_identity();
        self.filtered.fill(f64::NAN);
    }
}

impl StepMatrices<View<'_>> {
    /// The formal variance of each element of this step's `xi`.
    #[inline]
    pub fn present_variances(&self) -> &[f64] {
        self.variances.column(0).data.into_slice()
    }

    /// The same at the next step.
    #[inline]
    pub fn next_variances(&self) -> &[f64] {
        self.variances.column(1).data.into_slice()
    }

    #[inline]
    pub fn rounding_scales(&self) -> &[f64] {
        self.rounding_scales.column(0).data.into_slice()
    }
}

/// A linear map of `[xi; nu; omega']`, by its blocks. It may end after any of them.
#[derive(Clone, Copy)]
pub(crate) struct StepMap<'a> {
    matrix: View<'a>,
    /// The sizes of `xi` and `nu`.
    xi: usize,
    nu: usize,
}

impl<'a> StepMap<'a> {
    #[inline]
    pub fn new(matrix: View<'a>, xi: usize, nu: usize) -> Self {
        Self { matrix, xi, nu }
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.matrix.nrows()
    }

    #[inline]
    pub fn whole(&self) -> View<'_> {
        self.matrix.columns_range(..)
    }

    #[inline]
    pub fn of_xi(&self) -> View<'_> {
        self.matrix.columns(0, self.xi)
    }

    #[inline]
    pub fn of_nu(&self) -> View<'_> {
        self.matrix.columns(self.xi, self.nu)
    }

    #[inline]
    pub fn of_omega(&self) -> View<'_> {
        self.matrix.columns_range(self.xi + self.nu..)
    }

    /// Of `[nu; omega']`.
    #[inline]
    pub fn of_surprises(&self) -> View<'_> {
        self.matrix.columns_range(self.xi..)
    }
}

/// Each step's parts lie side by side in one allocation, as columns with a row for each state.
#[derive(Clone, Copy)]
pub(super) struct TapeLayout {
    rows: usize,
    columns: StepMatrices<usize>,
    /// The doubles of one step.
    pub len: usize,
}

impl TapeLayout {
    pub fn new(model: &Model, smooth: bool) -> Self {
        let (n, m, _) = model.sizes();
        let if_smooth = |columns| if smooth { columns } else { 0 };
        let columns = StepMatrices {
            basis: n,
            variances: 2,
            rounding_scales: 1,
            transition: n + m + n,
            correlation: if model.is_correlated() { m } else { 0 },
            gain: if_smooth(n),
            innovation_gain: if_smooth(m),
            filtered: if_smooth(1),
            own_effects: if_smooth(n + m),
            remainder: if_smooth(n + m + model.active_noises()),
        };
        let mut len = 0;
        columns.map(|columns| len += n * columns);
        Self { rows: n, columns, len }
    }

    #[inline]
    pub fn read<'a>(&self, tape: &'a [f64], index: usize) -> StepMatrices<View<'a>> {
        let mut rest = &tape[index * self.len..];
        self.columns.map(|columns| {
            let part = rest.split_off(..self.rows * columns).expect("the tape holds whole steps");
            View::from_slice(part, self.rows, columns)
        })
    }

    #[inline]
    pub fn write<'a>(&self, tape: &'a mut [f64], index: usize) -> StepMatrices<ViewMut<'a>> {
        let mut rest = &mut tape[index * self.len..];
        self.columns.map(|columns| {
            let part = rest.split_off_mut(..self.rows * columns);
            ViewMut::from_slice(part.expect("the tape holds whole steps"), self.rows, columns)
        })
    }
}

/// What the estimator says of its own error at one stage and step.
#[derive(Clone, Copy)]
pub(crate) struct FormalCovariance<'a> {
    /// A root of the finite part of the formal covariance.
    pub root: View<'a>,
    /// The directions in which it is infinite, for a gain that has no start.
    pub undetermined: View<'a>,
    /// What the start adds. Unlike the others, its rows are those of the outputs, if there are any.
    pub start: Option<&'a Loadings>,
}

/// The formal covariances of one stage, for each step of a segment.
pub(super) struct FormalCovariances {
    pub roots: Stack,
    undetermined: Stack,
    counts: Vec<usize>,
}

impl FormalCovariances {
    pub fn new(problem: &Problem, len: usize, rows: usize, columns: usize) -> Result<Self> {
        let without_prior = match problem.rule {
            Rule::Kalman => 0,
            _ if !problem.model.restarts.is_empty() => problem.scales.len(),
            _ => (0..problem.scales.len()).filter(|&state| !problem.model.has_prior(state)).count(),
        };
        Ok(Self {
            roots: Stack::zeros(len, rows, columns)?,
            undetermined: Stack::zeros(len, rows, without_prior)?,
            counts: vec![0; len],
        })
    }

    /// Sets `count` undetermined directions, from the row and the number of each entry.
    #[inline]
    pub fn set_undetermined(
        &mut self,
        index: usize,
        count: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) {
        let (_, rows, most) = self.undetermined.shape();
        self.counts[index] = count.min(most);
        for j in 0..self.counts[index] {
            (0..rows).for_each(|i| self.undetermined.at_mut(index)[(i, j)] = entry(i, j));
        }
    }

    #[inline]
    pub fn at<'a>(&'a self, index: usize, start: Option<&'a Loadings>) -> FormalCovariance<'a> {
        let undetermined = self.undetermined.leading_columns(index, self.counts[index]);
        FormalCovariance { root: self.roots.at(index), undetermined, start }
    }
}

/// The part of a segment's plan that only the way forward needs.
pub(super) struct FilterRecords {
    pub update: Stack,
    pub noise_gain: Stack,
    pub sensing: Stack,
    pub predicted: FormalCovariances,
    pub filtered: FormalCovariances,
    pub innovations: FormalCovariances,
}

impl FilterRecords {
    pub fn new(problem: &Problem, len: usize) -> Result<Self> {
        let (n, m, _) = problem.model.sizes();
        Ok(Self {
            update: Stack::zeros(len, n, n + m)?,
            noise_gain: Stack::zeros(len, n, if problem.model.is_correlated() { m } else { 0 })?,
            sensing: Stack::zeros(len, m, n)?,
            predicted: FormalCovariances::new(problem, len, n, n)?,
            filtered: FormalCovariances::new(problem, len, n, n + m)?,
            innovations: FormalCovariances::new(problem, len, m, problem.innovation_columns())?,
        })
    }
}

/// The part of a segment's plan that is made on the way back.
pub(super) struct SmootherRecords {
    /// Stands in for the others at the steps of the start.
    pub start: Vec<Option<SmoothedStart>>,
    pub retained: Stack,
    pub surprise: Stack,
    pub smoothed: FormalCovariances,
}

impl SmootherRecords {
    pub fn new(problem: &Problem, len: usize) -> Result<Self> {
        let (n, m, _) = problem.model.sizes();
        Ok(Self {
            start: (0..len).map(|_| None).collect(),
            retained: Stack::zeros(len, n, n)?,
            surprise: Stack::zeros(len, n, m + n)?,
            smoothed: FormalCovariances::new(problem, len, n, n)?,
        })
    }
}

/// One step of the way forward.
pub(crate) struct FilterStep<'a> {
    pub step: usize,
    pub is_last: bool,
    /// Whether it leaves `xi` as it is. The maps of the errors are then not written.
    pub is_still: bool,
    /// Whether the way back reports this step, and does not hold still in it.
    pub is_smoothed: bool,
    pub matrices: StepMatrices<View<'a>>,
    /// `filtered deviation = update * [xi; nu]`. The columns for `nu` are the gain, negated.
    pub update: StepMap<'a>,
    /// What the next estimate gains from the innovation through `S`. Without one it has no columns.
    pub noise_gain: View<'a>,
    /// If the step is kept, and this is no replay.
    pub stages: Option<FilterStages<'a>>,
    /// While the start lasts. All else but `transition` is then about the ordinary filter.
    pub start: Option<&'a StartStep>,
}

impl<'a> FilterStep<'a> {
    /// `next xi = transition * [xi; nu; omega']`, with the start's elements in both `xi`.
    #[inline]
    pub fn transition(&self) -> StepMap<'a> {
        let xi = self.update.xi + self.start_columns().0;
        StepMap::new(self.matrices.transition, xi, self.update.nu)
    }

    /// `zeta' = start_update * [xi; nu]`
    #[inline]
    pub fn start_update(&self) -> Option<StepMap<'a>> {
        let StepMap { xi, nu, .. } = self.transition();
        self.start.map(|start| StepMap::new((&start.update).into(), xi, nu))
    }

    /// The elements of `zeta` at this step, and those of them that last into the next.
    #[inline]
    pub fn start_columns(&self) -> (usize, usize) {
        self.start.map_or((0, 0), |start| (start.len(), start.staying))
    }
}

pub(crate) struct FilterStages<'a> {
    /// `innovation = sensing * xi + nu`
    pub sensing: View<'a>,
    pub predicted: FormalCovariance<'a>,
    pub filtered: FormalCovariance<'a>,
    pub innovations: FormalCovariance<'a>,
}

/// One step of the way back. In the coordinates `xi`:
///
/// ```text
/// smoothed deviation = retained * xi + mu
/// mu                 = surprise * [nu; omega'] + gain * next mu
/// ```
///
/// While the start lasts, these and the correction have more rows, to which the `smoothed` loadings
/// apply, and the innovation is followed by `z'`.
pub(crate) struct SmootherStep<'a> {
    pub step: usize,
    pub is_last: bool,
    /// Whether it leaves `xi` as it is. The maps of the errors are then not written.
    pub is_still: bool,
    pub is_in_start: bool,
    pub matrices: StepMatrices<View<'a>>,
    pub retained: View<'a>,
    pub surprise: View<'a>,
    /// If the step is kept.
    pub smoothed: Option<FormalCovariance<'a>>,
}
