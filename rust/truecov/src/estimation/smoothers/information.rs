//! The two smoothers that go back through a square-root information filter's time updates.
//!
//! Each update leaves an equation for its spare variables in terms of the next state. The
//! square-root information smoother substitutes the dynamics into it. Dyer and McReynolds solve it.

use super::Past;
use crate::estimation::Smoother;
use crate::estimation::data::Data;
use crate::estimation::mechanizations::{
    Fault, Mechanization, Moments, Outcome, Spread, Srif, Undetermined, read,
};
use crate::estimation::result::EstimateStage;
use crate::estimation::stepper::Stepper;
use crate::linalg::{Matrix, Stack, View, copy, mul, solve_upper, square, triangularize};
use crate::plan::state_scales;
use crate::{Model, Monitor, Result};

/// A filter's run, with what it leaves for the way back.
pub(crate) struct InformationPass<'a> {
    model: &'a Model,
    data: &'a Data,
    title: &'static str,
    stepper: Stepper,
    pub filter: Srif,
    spare_equations: Stack,
    /// Which states each step has left undetermined, as nonzero entries.
    undetermined: Stack,
}

/// What is done with each equation `[R, -z]` of a pass.
pub(crate) type Watcher<'a> = &'a mut dyn FnMut(usize, &mut Srif) -> Outcome;

impl<'a> InformationPass<'a> {
    pub fn run(
        model: &'a Model,
        data: &'a Data,
        title: &'static str,
        monitor: &Monitor,
        see: Watcher,
    ) -> Result<Self> {
        let (n, _, p) = model.sizes();
        let mut pass = Self {
            model,
            data,
            title,
            stepper: Stepper::new(model),
            filter: Srif::new(model, &state_scales(model)?)
                .map_err(|fault| fault.into_error(title, 0))?,
            spare_equations: Stack::zeros(model.steps(), p, p + n + 1)?,
            undetermined: Stack::zeros(model.steps(), n, 1)?,
        };
        for step in 0..model.steps() {
            monitor.check()?;
            pass.stepper.load_step(step, data.at(step))?;
            pass.advance(step, see).map_err(|fault| fault.into_error(title, step))?;
        }
        Ok(pass)
    }

    fn advance(&mut self, step: usize, see: Watcher) -> Outcome {
        let (n, filter) = (self.model.sizes().0, &mut self.filter);
        if self.stepper.measurements().variances.contains(&0.0) {
            return Err(Fault::ExactSensor);
        }
        filter.update(self.stepper.measurements())?;
        see(step, filter)?;
        for (state, flag) in self.undetermined.entries_mut(step).iter_mut().enumerate() {
            *flag = filter.memory.view((state, n + 1), (1, n)).amax();
        }
        if !self.model.is_last(step) {
            filter.predict(self.stepper.transition())?;
            let shape = filter.substitution.priors().shape();
            copy(
                self.spare_equations.at_mut(step).view_mut((0, 0), shape),
                filter.array.view((0, 0), shape),
            );
        }
        Ok(())
    }

    /// Goes from the last step but one to the first. `back` gets each step's spare equations, with
    /// its substitution loaded in the filter, and the undetermined directions moved to that step.
    fn go_back(
        &mut self,
        monitor: &Monitor,
        mut back: impl FnMut(usize, View, &mut Srif) -> Outcome,
    ) -> Result<()> {
        let n = self.model.sizes().0;
        for step in (0..self.model.steps() - 1).rev() {
            monitor.check()?;
            self.stepper.load_step(step, self.data.at(step))?;
            let Srif { substitution, undetermined, memory, .. } = &mut self.filter;
            let loaded = substitution.load(
                self.stepper.transition(),
                self.undetermined.at(step),
                &undetermined.scales,
            );
            let (spares, width) = substitution.priors().shape();
            undetermined
                .map(&mut memory.columns_mut(n + 1, n), substitution.backward().columns(spares, n));
            let equations = self.spare_equations.at(step);
            let outcome = loaded.and_then(|()| {
                back(step, equations.view((0, 0), (spares, width)), &mut self.filter)
            });
            outcome.map_err(|fault| fault.into_error(self.title, step))?;
        }
        Ok(())
    }

    /// The square-root information smoother. The filter's equation becomes each smoothed one in turn.
    pub fn smooth(mut self, monitor: &Monitor, see: Watcher) -> Result<()> {
        let ((n, _, p), last) = (self.model.sizes(), self.model.steps() - 1);
        see(last, &mut self.filter).map_err(|fault| fault.into_error(self.title, last))?;
        let [mut before, mut after] = [(); 2].map(|()| Matrix::zeros(p + n, p + n + 1));
        self.go_back(monitor, |step, equations, filter| {
            let (spares, width) = equations.shape();
            let mut before = before.view_mut((0, 0), (spares + n, width));
            before.fill(0.0);
            copy(before.rows_mut(0, spares), equations);
            copy(before.view_mut((spares, spares), (n, n + 1)), filter.memory.columns(0, n + 1));
            let mut after = after.view_mut((0, 0), (spares + n, width));
            mul(&mut after, &before, filter.substitution.forward());
            triangularize(&mut after);
            copy(filter.memory.columns_mut(0, n + 1), after.view((spares, spares), (n, n + 1)));
            see(step, filter)
        })
    }
}

pub(super) fn run(smoother: Smoother, past: &Past) -> Result<EstimateStage> {
    let (model, n, title) = (past.model, past.model.sizes().0, smoother.title());
    let mut smoothed = EstimateStage::zeros(model.steps(), n, 1)?;
    // Reading the filter's estimates is how it shows that it has kept its digits.
    let mut check = |_, filter: &mut Srif| filter.moments().map(drop);
    let mut pass = InformationPass::run(model, past.data, title, past.monitor, &mut check)?;
    let mut write = |step, moments: Moments| {
        read(moments, smoothed.mean.at_mut(step), smoothed.cov.at_mut(step))
    };
    if smoother == Smoother::Sris {
        pass.smooth(past.monitor, &mut |step, filter| write(step, filter.moments()?))?;
        return Ok(smoothed);
    }

    let (mut mean, mut cov, last) = (Matrix::zeros(n, 1), Matrix::zeros(n, n), model.steps() - 1);
    let start = pass.filter.moments().and_then(|moments| {
        mean.copy_from_slice(moments.mean);
        if let Spread::Root(root) = moments.spread {
            square(&mut cov, root);
        }
        write(last, moments)
    });
    start.map_err(|fault| fault.into_error(title, last))?;
    pass.go_back(past.monitor, |step, equations, filter| {
        // The spares are `solved * [unit normals; next x; 1]`.
        let (spares, backward) = (equations.nrows(), filter.substitution.backward());
        let mut solved = -equations;
        solved.columns_mut(0, spares).fill_with_identity();
        solve_upper(equations.columns(0, spares), &mut solved);
        let through_spares = backward.columns(0, spares) * solved;
        let map = through_spares.columns(spares, n + 1) + backward.columns(spares, n + 1);
        mean = map.columns(0, n) * &mean + map.columns(n, 1);
        cov = map.columns(0, n) * &cov * map.columns(0, n).transpose();
        cov += through_spares.columns(0, spares) * through_spares.columns(0, spares).transpose();
        cov.fill_upper_triangle_with_lower_triangle();
        let undetermined =
            filter.memory.columns(n + 1, Undetermined::count(filter.memory.columns(n + 1, n)));
        write(
            step,
            Moments {
                mean: mean.as_slice(),
                spread: Spread::Covariance(&cov),
                undetermined,
                start: None,
            },
        )
    })?;
    Ok(smoothed)
}
