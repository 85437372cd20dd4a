//! The truth as the two passes see it: a linear system whose outputs are the plan's surprises.
//!
//! It is the consider form with the white part of the consider state kept out of the carried part.

use super::automatic::Automatic;
use crate::Result;
use crate::linalg::{Matrix, View, ViewMut, copy, sub_mul};
use crate::model::Channels;
use crate::plan::StepMatrices;

#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub states: usize,
    pub sensors: usize,
    /// Consider states that last from one step to the next.
    pub carried: usize,
    /// Unit normals that are new at each step.
    pub white: usize,
    /// How many of those, from the first on, can reach `nu`.
    pub measured: usize,
    /// The elements that the plan's start adds to `xi`.
    pub start: usize,
}

impl Sizes {
    #[inline]
    pub fn with_start(self, start: usize) -> Self {
        Self { start, ..self }
    }

    /// The elements of `xi`.
    pub fn xi(self) -> usize {
        self.states + self.start
    }

    /// The columns of a factor of the carried states: `[mean, beta]`.
    pub fn known(self) -> usize {
        1 + self.carried
    }

    /// The columns of the joint factor: `[mean, beta, alpha]`.
    pub fn past(self) -> usize {
        self.known() + self.xi()
    }

    /// Those, and one step's white noise.
    pub fn widest(self) -> usize {
        self.past() + self.white
    }

    /// The columns of a step's system: `[1; carried; white]`.
    pub fn inputs(self) -> usize {
        1 + self.carried + self.white
    }

    /// The rows of a step's system: `[nu; omega; next carried]`.
    pub fn outputs(self) -> usize {
        self.sensors + self.states + self.carried
    }

    pub fn system(self) -> Matrix {
        Matrix::zeros(self.outputs(), self.inputs())
    }
}

pub(super) trait Disturbance: Send {
    fn sizes(&self) -> Sizes;

    /// The factor of `[carried; x - x0]` at the first step.
    fn initial(&self) -> Matrix;

    /// The matrix from a step's inputs to its outputs. At the last step only `nu` has a meaning.
    fn system(&mut self, step: usize) -> Result<View<'_>>;

    /// The channels that add to those outputs, and the system that they drive.
    fn channels(&self) -> Option<(&Channels, &Automatic)> {
        None
    }
}

/// A step's system, with `omega'` of the plan in place of `omega`.
pub(super) struct Decorrelated {
    sizes: Sizes,
    system: Matrix,
    nu: Matrix,
}

impl Decorrelated {
    pub fn new(sizes: Sizes) -> Self {
        Self { sizes, system: sizes.system(), nu: Matrix::zeros(sizes.sensors, sizes.inputs()) }
    }

    pub fn system<'a>(
        &'a mut self,
        truth: &'a mut impl Disturbance,
        step: usize,
        plan: &StepMatrices<View>,
    ) -> Result<View<'a>> {
        if plan.correlation.is_empty() {
            return truth.system(step);
        }
        copy(&mut self.system, truth.system(step)?);
        copy(&mut self.nu, self.system.rows(0, self.sizes.sensors));
        let omega: ViewMut = self.system.rows_mut(self.sizes.sensors, self.sizes.states);
        sub_mul(omega, plan.correlation, &self.nu);
        Ok((&self.system).into())
    }
}
