//! The quantities that one stage reports: the states, the outputs, or the innovations.

use super::{Guard, Outputs, Stage, per_freedom};
use crate::linalg::{Matrix, Stack, View, add_mul, copy, copy_transposed, mul};
use crate::model::Stepping;
use crate::plan::{FormalCovariance, Kept};
use crate::precision::{NEGLIGIBLE, yardstick};
use crate::{Cause, Error, Result, Series, Warning};

#[derive(Clone, Copy)]
pub(crate) struct Quantities<'a> {
    pub stage: Stage,
    pub guard: &'a Guard,
    /// The quantities in terms of the states, unless they are the states.
    matrix: Option<&'a Series>,
    /// Unless they are the states or the sensors.
    names: Option<&'a [String]>,
}

impl<'a> Quantities<'a> {
    pub fn of(guard: &'a Guard, stage: Stage) -> Self {
        let matrix = match stage {
            Stage::Innovations => Some(&guard.problem.model.h),
            _ => guard.problem.outputs.as_ref(),
        };
        Self { stage, guard, matrix, names: guard.outputs.as_ref().map(|own| &own.names[..]) }
    }

    pub fn of_commands(guard: &'a Guard, gain: &'a Outputs) -> Self {
        Self { stage: Stage::Command, guard, matrix: Some(&gain.matrix), names: Some(&gain.names) }
    }

    pub fn all(guard: &'a Guard, smooth: bool) -> Vec<Self> {
        Stage::all(smooth).map(|stage| Self::of(guard, stage)).collect()
    }

    pub fn len(&self) -> usize {
        self.matrix.map_or(self.guard.problem.scales.len(), |matrix| matrix.shape().0)
    }

    /// The plan's steps that this stage keeps.
    #[inline]
    pub fn kept(&self) -> &'a Kept {
        let kept = &self.guard.stage_kept;
        kept.get(self.stage as usize).unwrap_or(&kept[Stage::Filtered as usize])
    }

    pub fn kept_steps(&self) -> usize {
        self.kept().below(self.guard.problem.model.steps())
    }

    /// If these are innovations whose rows and steps are not the user's.
    pub fn stepping(&self) -> Option<&'a Stepping> {
        let is_packed = self.stage == Stage::Innovations && self.kept_steps() > 0;
        Some(&**self.guard.problem.model.stepping().filter(|_| is_packed)?)
    }

    /// The steps and the quantities that the user's result has.
    fn shape(&self) -> (usize, usize) {
        let model = self.guard.problem.model.original();
        (
            model.steps().div_ceil(self.guard.every),
            self.stepping().map_or(self.len(), |_| model.sizes().1),
        )
    }

    /// The doubles of a result that has so many for each step, given its size.
    pub fn doubles(&self, per_step: impl Fn(usize) -> usize) -> f64 {
        let unpacked = self
            .stepping()
            .map_or(0.0, |_| self.shape().0 as f64 * per_step(self.shape().1) as f64);
        self.kept_steps() as f64 * per_step(self.len()) as f64 + unpacked
    }

    /// Figures of innovations with a [`stepping`](Self::stepping), in the user's steps and rows.
    pub fn unpack(&self, packed: &Stack, is_covariance: bool) -> Result<Stack> {
        let stepping = self.stepping().expect("only these are packed");
        let places = (0..self.kept_steps()).map(|slot| {
            let index = self.kept().step(slot);
            (slot, index, stepping.substeps[index].step / self.guard.every)
        });
        stepping.unpack(packed, places, self.shape(), is_covariance)
    }

    /// The same for `nees`. That of a split step is summed over its parts, as far as their probes are
    /// determined.
    pub fn unpack_nees(
        &self,
        nees: &[f64],
        freedom: &[f64],
        is_determined: impl Fn(usize) -> bool,
    ) -> Vec<f64> {
        let Some(stepping) = self.stepping().filter(|own| own.splits) else { return nees.to_vec() };
        let step = |slot: &usize| stepping.substeps[self.kept().step(*slot)].step;
        let joined = |slots: &[usize]| {
            let (probes, parts) = slots.split_at(slots.len() / 2);
            if probes.is_empty() {
                return nees[parts[0]];
            }
            let parts = &parts[..probes.iter().take_while(|&&slot| is_determined(slot)).count()];
            let weighted = |&slot: &usize| match nees[slot] {
                f64::INFINITY => f64::INFINITY,
                own => own * freedom[slot],
            };
            let (sum, count) =
                (parts.iter().map(weighted), parts.iter().map(|&slot| freedom[slot]));
            if parts.is_empty() { f64::NAN } else { per_freedom(sum.sum(), count.sum()) }
        };
        Vec::from_iter(0..nees.len()).chunk_by(|a, b| step(a) == step(b)).map(joined).collect()
    }

    /// The name of a quantity, and the step, as the user knows them.
    pub fn place(&self, step: usize, element: usize) -> (&'a str, usize) {
        let model = &self.guard.problem.model;
        let name = match (self.stage, self.names) {
            (Stage::Innovations, _) => model.sensor_name(step, element),
            (_, Some(names)) => &names[element],
            (_, None) => &model.states()[element],
        };
        (name, model.original_step(step))
    }

    pub fn warning(&self, cause: Cause, step: usize, element: usize) -> Warning {
        let (name, step) = self.place(step, element);
        Warning::new(cause, name, step)
    }

    pub fn overflow(&self, quantity: &'static str, step: usize, element: usize) -> Error {
        let (name, step) = self.place(step, element);
        Error::Overflow { quantity, state: name.into(), step }
    }

    /// The matrix that the plan's and the truth's rows must still be multiplied by.
    pub fn outputs(&self) -> Option<&'a Series> {
        self.matrix.filter(|_| self.stage != Stage::Innovations)
    }

    pub fn is_absent(&self, step: usize, element: usize) -> bool {
        self.stage == Stage::Innovations && !self.guard.problem.model.is_available(step, element)
    }

    /// The natural scale of each quantity.
    pub fn scales(&self, step: usize, scales: &mut [f64]) -> Result<()> {
        self.uncancelled(step, &self.guard.problem.scales, scales)
    }

    /// The most that a formal sigma exceeds the one to which the true error must be right. `errors`
    /// gives the formal sigma and the true RMS of a quantity, at a position in the result.
    pub fn magnification(&self, errors: impl Fn(usize, usize) -> (f64, f64)) -> Result<f64> {
        let (slots, mut scales) = (self.kept_steps(), vec![0.0; self.len()]);
        let mut largest = 1.0_f64;
        // What a vast prior leaves lasts, so a few steps show it.
        for slot in (0..slots).rev().step_by(slots.div_ceil(16)) {
            self.scales(self.kept().step(slot), &mut scales)?;
            for (i, &scale) in scales.iter().enumerate() {
                let (sigma, rms) = errors(slot, i);
                if sigma.is_normal() {
                    largest = largest.max(sigma / yardstick(rms, sigma, scale));
                }
            }
        }
        Ok(largest)
    }

    /// The magnitude of each quantity, from those of the states, if none of its terms cancel.
    pub fn uncancelled(
        &self,
        step: usize,
        of_states: &[f64],
        magnitudes: &mut [f64],
    ) -> Result<()> {
        let Some(matrix) = self.matrix else {
            magnitudes.copy_from_slice(of_states);
            return Ok(());
        };
        for (row, magnitude) in matrix.at(step)?.chunks_exact(of_states.len()).zip(magnitudes) {
            let terms = row.iter().zip(of_states);
            *magnitude =
                terms.filter(|(c, _)| **c != 0.0).map(|(c, magnitude)| c.abs() * magnitude).sum();
        }
        Ok(())
    }
}

/// What the start adds to some rows: `loadings * zeta`.
#[derive(Clone, Copy)]
pub(crate) struct StartTerm<'a> {
    loadings: View<'a>,
    zeta: View<'a>,
}

impl<'a> StartTerm<'a> {
    /// If the start lasts at this stage.
    #[inline]
    pub fn new(formal: FormalCovariance<'a>, zeta: impl FnOnce() -> View<'a>) -> Option<Self> {
        formal.start.map(|start| Self { loadings: start.finite(), zeta: zeta() })
    }
}

/// Takes rows that stand for states to rows that stand for the outputs, if there are any, and adds
/// the start's term.
pub(crate) struct Projection {
    matrix: Matrix,
    rows: Matrix,
}

impl Projection {
    pub fn new(quantities: &Quantities, most_columns: usize) -> Self {
        let (rows, states) = quantities.outputs().map_or((0, 0), Series::shape);
        let height =
            if quantities.guard.problem.start_columns > 0 { quantities.len() } else { rows };
        Self { matrix: Matrix::zeros(rows, states), rows: Matrix::zeros(height, most_columns) }
    }

    pub fn apply<'a>(
        &'a mut self,
        quantities: &Quantities,
        step: usize,
        rows: View<'a>,
        start: Option<StartTerm>,
    ) -> Result<View<'a>> {
        match (quantities.outputs(), start) {
            (None, None) => return Ok(rows),
            (None, Some(_)) => copy(self.rows.columns_mut(0, rows.ncols()), rows),
            (Some(outputs), _) => {
                let (entries, (count, n)) = (outputs.at(step)?, outputs.shape());
                copy_transposed(&mut self.matrix, View::from_slice(&entries, n, count));
                mul(self.rows.columns_mut(0, rows.ncols()), &self.matrix, rows);
            }
        }
        let Some(StartTerm { loadings, zeta }) = start else {
            return Ok(self.rows.columns(0, rows.ncols()));
        };
        self.rows.columns_range_mut(rows.ncols()..zeta.ncols()).fill(0.0);
        add_mul(
            self.rows.columns_mut(0, zeta.ncols()),
            loadings.columns_range(..),
            zeta.columns_range(..),
        );
        // What an exact sensor fixes is left as the rounding of the two parts, which cancel in it.
        for i in (0..loadings.nrows()).filter(|_| quantities.guard.problem.has_exact_sensor) {
            let terms: f64 =
                loadings.row(i).iter().zip(zeta.row_iter()).map(|(a, b)| a.abs() * b.amax()).sum();
            if self.rows.view((i, 0), (1, zeta.ncols())).amax() < NEGLIGIBLE * terms {
                self.rows.fill_row(i, 0.0);
            }
        }
        Ok(self.rows.columns(0, zeta.ncols()))
    }
}
