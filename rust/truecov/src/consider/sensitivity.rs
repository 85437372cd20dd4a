//! The two passes for many independent causes, with a column of sensitivities for each.
//!
//! A cause is a channel of the truth, or the initial value of another state. This is Bierman's
//! treatment of biases ("Factorization Methods for Discrete Sequential Estimation", chapters VII and
//! IX). A channel with noise is `level * beta`, with `beta` a unit normal. Each step turns `beta` and
//! the new noise into the next `beta` and a white leftover, which a factorization gathers in `alpha`:
//!
//! ```text
//!              beta   alpha              mu = of_channels * channel + of_carried * carried + psi
//! carried    [  .       .  ]
//! xi         [  .       .  ]
//! ```
//!
//! All factors are held transposed, so that the causes lie along the vector lanes.

use super::automatic::Automatic;
use super::checkpoints::{Checkpoints, JointTape};
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use super::influence::{Influence, Moving};
use crate::Result;
use crate::linalg::{
    Matrix, View, ViewMut, add_mul_transposed, add_scaled_rows, copy, mul, mul_transposed, narrow,
    scale_rows,
};
use crate::model::{Channels, turn};
use crate::plan::{FilterStep, Footprint, Kept, Plan, Schedule, Segment, SmootherStep, Visit};

/// What the causes are.
pub(super) enum Causes {
    /// All of them with noise, or none.
    Channels(Box<Channels>),
    /// Each is a column of `[carried; x - x0]`.
    Initial(Matrix),
}

impl Causes {
    pub fn len(&self) -> usize {
        match self {
            Self::Channels(channels) => channels.len(),
            Self::Initial(initial) => initial.ncols(),
        }
    }
}

/// What a pass has at a step that is kept, with a row for each independent normal.
pub(super) enum Rows<'a, 'b> {
    Filter { plan: &'a FilterStep<'b>, xi: View<'a>, nu: View<'a> },
    Smoother { plan: &'a SmootherStep<'b>, in_xi: View<'a> },
}

pub(super) struct Sensitivities {
    truth: Automatic,
    decorrelated: Decorrelated,
    /// With the most that the start can add.
    sizes: Sizes,
    influence: Influence,
    /// The causes, and the normals in `alpha` and in `psi`.
    count: usize,
    gathered: usize,
    /// The columns are `[level, carried, xi]`, and the rows `[beta; alpha; leftovers]`.
    joint: Matrix,
    next: Matrix,
    /// `[nu, omega, next carried]` for `[beta; alpha]`.
    outputs: Matrix,
    noise: Matrix,
    turns: Vec<[f64; 2]>,
    tape: JointTape,
    checkpoints: Checkpoints,
    /// The rows are `[of_channels; psi; new noise]`.
    mu: Matrix,
    of_carried: Matrix,
    /// `mu` in terms of `[nu; omega; next carried]`.
    of_outputs: Matrix,
    in_xi: Matrix,
}

impl Sensitivities {
    pub fn footprint(sizes: Sizes, count: usize, smooth: bool, kept: &Kept) -> Footprint {
        let joint = (count + sizes.past()) as f64 * sizes.past() as f64;
        let taped = f64::from(smooth) * joint;
        Footprint {
            fixed: 8.0 * joint + 3.0 * count as f64 * sizes.outputs() as f64,
            per_step_of_span: taped * kept.share(),
            per_checkpoint: taped,
        }
    }

    pub fn new(
        truth: &Automatic,
        causes: Causes,
        plan: &Plan,
        schedule: &Schedule,
    ) -> Result<Self> {
        let (truth, (to_xi, variances)) = (truth.quiet(), plan.beginning());
        let sizes = truth.sizes().with_start(plan.start_columns());
        let Sizes { states: n, carried, .. } = sizes;
        let (count, noisy) = match &causes {
            Causes::Channels(channels) => (channels.len(), channels.noisy()),
            Causes::Initial(initial) => (initial.ncols(), 0),
        };
        let gathered = if noisy > 0 { carried + sizes.xi() } else { 0 };
        let mut joint = Matrix::zeros(count + gathered + noisy, sizes.past());
        let channels = match causes {
            Causes::Channels(channels) => {
                joint.as_mut_slice()[..count].copy_from_slice(&channels.initial_sigmas);
                Some(*channels)
            }
            Causes::Initial(initial) => {
                joint.columns_mut(1, carried).tr_copy_from(&initial.rows(0, carried));
                let mut xi = joint.columns_range_mut(sizes.known()..);
                xi.tr_copy_from(&(to_xi * initial.rows(carried, n)));
                forget_undetermined(xi, variances);
                None
            }
        };
        Ok(Self {
            decorrelated: Decorrelated::new(sizes),
            sizes,
            influence: Influence::new(channels, sizes.outputs()),
            count,
            gathered,
            next: joint.clone(),
            outputs: Matrix::zeros(count + gathered, sizes.outputs()),
            noise: Matrix::zeros(noisy, n + carried),
            turns: vec![[1.0, 0.0]; noisy],
            tape: JointTape::new(schedule, count + gathered, sizes.past())?,
            checkpoints: Checkpoints::new(schedule, count + gathered, sizes.past())?,
            mu: Matrix::zeros(joint.nrows(), sizes.xi()),
            of_carried: Matrix::zeros(sizes.xi(), carried),
            of_outputs: Matrix::zeros(sizes.xi(), sizes.outputs()),
            in_xi: Matrix::zeros(count + 2 * gathered, sizes.xi()),
            joint,
            truth,
        })
    }

    /// The most rows that are reported, and whether `nu` can differ from zero in them.
    pub fn reach(&self) -> (usize, bool) {
        (self.in_xi.nrows(), self.is_measured())
    }

    fn is_measured(&self) -> bool {
        self.sizes.carried > 0 || self.influence.is_measured()
    }

    pub fn begin(&mut self, visit: &Visit) {
        self.checkpoints.begin(visit, self.joint.rows_mut(0, self.count + self.gathered));
    }

    /// `report` also gets the position of the step in the segment's order.
    pub fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        mut report: impl FnMut(usize, Rows) -> Result<()>,
    ) -> Result<()> {
        let rows = self.count + self.gathered;
        match segment {
            Segment::Filter(segment) => {
                segment.steps().enumerate().try_for_each(|(index, plan)| {
                    let sizes = self.sizes.with_start(plan.start_columns().0);
                    self.tape.push(visit, &plan, self.joint.view((0, 0), (rows, sizes.past())));
                    self.find_outputs(&plan)?;
                    if plan.stages.is_some() {
                        let xi = self.joint.view((0, sizes.known()), (rows, sizes.xi()));
                        report(
                            index,
                            Rows::Filter {
                                plan: &plan,
                                xi,
                                nu: self.outputs.columns(0, sizes.sensors),
                            },
                        )?;
                    }
                    if !plan.is_last && !plan.is_still {
                        self.predict(&plan);
                    }
                    Ok(())
                })
            }
            Segment::Smoother(segment) => {
                segment.steps().enumerate().try_for_each(|(index, plan)| {
                    if plan.is_still {
                        return Ok(());
                    }
                    self.step_back(&plan)?;
                    if plan.smoothed.is_none() {
                        return Ok(());
                    }
                    report(index, Rows::Smoother { plan: &plan, in_xi: self.smoothed(&plan) })
                })
            }
        }
    }

    /// Also leaves in `next` the next levels, and in `noise` what the channels' noise moves.
    fn find_outputs(&mut self, plan: &FilterStep) -> Result<()> {
        let (Sizes { sensors: m, carried, .. }, count) = (self.sizes, self.count);
        if carried > 0 {
            let system = self.decorrelated.system(&mut self.truth, plan.step, &plan.matrices)?;
            let of_carried = self.joint.view((0, 1), (self.outputs.nrows(), carried));
            mul_transposed(&mut self.outputs, of_carried, system.columns(1, carried));
        }
        let influence =
            self.influence.at(plan.step, !plan.is_last && !plan.is_still, &plan.matrices)?;
        let (levels, direct) =
            (&self.joint.as_slice()[..count], influence.moving.as_ref().map(|own| own.direct));
        for (first, part) in [(0, influence.measured), (m, direct)] {
            let Some(part) = part else { continue };
            let outputs = self.outputs.view_mut((0, first), part.shape());
            if carried > 0 {
                add_scaled_rows(outputs, part, levels)
            } else {
                scale_rows(outputs, part, levels)
            }
        }
        if let Some(Moving { noise, decay, sigma, .. }) = influence.moving {
            let next = &mut self.next.as_mut_slice()[..count];
            next.iter_mut()
                .zip(levels)
                .zip(decay)
                .for_each(|((next, level), decay)| *next = level * decay);
            for ((level, own), &sigma) in next.iter_mut().zip(&mut self.turns).zip(sigma) {
                (*level, *own) = turn([*level, sigma]);
            }
            copy(&mut self.noise, noise);
        }
        Ok(())
    }

    fn predict(&mut self, plan: &FilterStep) {
        let (transition, sizes) =
            (plan.transition(), self.sizes.with_start(plan.start_columns().0));
        let (Sizes { states: n, sensors: m, carried, .. }, known) = (sizes, sizes.known());
        let (rows, first, past) = (
            self.outputs.nrows(),
            if self.is_measured() { 0 } else { m },
            known + transition.rows(),
        );
        let mut xi = self.next.view_range_mut(..rows, known..past);
        mul_transposed(
            &mut xi,
            self.joint.view((0, known), (rows, sizes.xi())),
            transition.of_xi(),
        );
        let of_surprises = transition.of_surprises();
        add_mul_transposed(
            xi,
            self.outputs.columns_range(first..m + n),
            of_surprises.columns_range(first..),
        );
        copy(self.next.view_mut((0, 1), (rows, carried)), self.outputs.columns(m + n, carried));
        if self.gathered > 0 {
            let noise = &self.noise;
            copy(self.next.view_range_mut(rows.., 1..known), noise.columns(n, carried));
            mul_transposed(
                self.next.view_range_mut(rows.., known..past),
                noise.columns(0, n),
                transition.of_omega(),
            );
        }
        forget_undetermined(self.next.columns_range_mut(known..), plan.matrices.next_variances());
        if self.gathered > 0 {
            self.gather_noise(past);
        }
        std::mem::swap(&mut self.joint, &mut self.next);
    }

    /// Turns each `beta` with its new noise, and takes the leftovers into `alpha`.
    fn gather_noise(&mut self, columns: usize) {
        let (height, rows) = (self.next.nrows(), self.outputs.nrows());
        for column in self.next.as_mut_slice()[height..height * columns].chunks_exact_mut(height) {
            let (beta, noise) = column.split_at_mut(rows);
            for ((beta, noise), [cosine, sine]) in beta.iter_mut().zip(noise).zip(&self.turns) {
                (*beta, *noise) = (cosine * *beta + sine * *noise, cosine * *noise - sine * *beta);
            }
        }
        narrow(self.next.view_range_mut(self.count.., 1..columns));
    }

    fn step_back(&mut self, plan: &SmootherStep) -> Result<()> {
        let (Sizes { states: n, sensors: m, carried, .. }, gain) = (self.sizes, plan.matrices.gain);
        let (size, next_size) = gain.shape();
        let mut of_outputs = self.of_outputs.rows_mut(0, size);
        copy(of_outputs.columns_mut(0, m + n), plan.surprise);
        if carried > 0 {
            let system = self.decorrelated.system(&mut self.truth, plan.step, &plan.matrices)?;
            mul(of_outputs.columns_mut(m + n, carried), gain, self.of_carried.rows(0, next_size));
            mul(self.of_carried.rows_mut(0, size), &of_outputs, system.columns(1, carried));
        }

        let (count, rows) = (self.count, self.count + self.gathered);
        let influence = self.influence.at(plan.step, !plan.is_last, &plan.matrices)?;
        if let Some(Moving { direct, noise, decay, sigma }) = influence.moving {
            let mut later = self.next.view_mut((0, 0), (rows, size));
            mul_transposed(&mut later, self.mu.view((0, 0), (rows, next_size)), gain);
            let mut of_channels = self.mu.view_mut((0, 0), (count, size));
            scale_rows(&mut of_channels, later.rows(0, count), decay);
            add_mul_transposed(of_channels, direct, of_outputs.columns_range(m..));
            if self.gathered > 0 {
                copy(self.mu.view_range_mut(count..rows, ..size), later.rows_range(count..));
                let mut of_noise = self.mu.view_range_mut(rows.., ..size);
                scale_rows(&mut of_noise, later.rows(0, count), sigma);
                add_mul_transposed(of_noise, noise, of_outputs.columns_range(m..));
                narrow(self.mu.view_range_mut(count.., ..size));
            }
        }
        if let Some(measured) = influence.measured {
            add_mul_transposed(
                self.mu.view_mut((0, 0), (count, size)),
                measured,
                of_outputs.columns(0, m),
            );
        }
        Ok(())
    }

    /// The smoothed deviation in the coordinates `xi`, from the joint factor on the tape.
    fn smoothed(&mut self, plan: &SmootherStep) -> View<'_> {
        let (joint, size, carried) = (self.tape.pop(), plan.retained.nrows(), self.sizes.carried);
        let (count, rows) = (self.count, joint.nrows());
        let mut in_xi = self.in_xi.columns_mut(0, size);
        mul_transposed(in_xi.rows_mut(0, rows), joint.columns(1 + carried, size), plan.retained);
        if carried > 0 {
            add_mul_transposed(
                in_xi.rows_mut(0, rows),
                joint.columns(1, carried),
                self.of_carried.rows(0, size),
            );
        }
        let levels = &joint.column(0).data.into_slice()[..count];
        add_scaled_rows(in_xi.rows_mut(0, count), self.mu.view((0, 0), (count, size)), levels);
        copy(in_xi.rows_range_mut(rows..), self.mu.view_range(count..rows, ..size));
        self.in_xi.columns(0, size)
    }
}

/// The error of an undetermined element of `xi` could overflow, and no determined state needs it.
fn forget_undetermined(mut xi: ViewMut, variances: &[f64]) {
    for (j, _) in variances.iter().enumerate().filter(|(_, variance)| variance.is_infinite()) {
        xi.fill_column(j, 0.0);
    }
}
