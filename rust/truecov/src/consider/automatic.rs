//! The disturbance that follows from two models: their [`Difference`], a step at a time.

use super::disturbance::{Disturbance, Sizes};
use crate::linalg::{Matrix, View, copy, copy_transposed};
use crate::model::{Channels, Difference, NoiseRoot};
use crate::{Model, Result, Series};

pub(super) struct Automatic {
    /// Its `H` has columns only for the carried states, and those of `F` are apart.
    model: Model,
    f: Series,
    scratch: Vec<f64>,
    initial: Matrix,
    sizes: Sizes,
    noise: NoiseRoot,
    /// Only the blocks that vary are written again at each step.
    system: Matrix,
    has_measurement: bool,
    has_dynamics: bool,
}

impl Automatic {
    pub fn new(difference: &Difference) -> Self {
        let mut model = difference.model.clone();
        let ((size, sensors, _), noise) = (model.sizes(), NoiseRoot::new(&model));
        let carried = size - difference.gathered;
        let columns: Vec<usize> = (size - carried..size).collect();
        let f =
            std::mem::replace(&mut model.f, Series::zeros((size, size))).select_columns(&columns);
        (model.h, model.f_terms) = (model.h.select_columns(&columns), None);
        let (states, white, measured) = (size - carried, noise.width(), noise.measured());
        let sizes = Sizes { states, sensors, carried, white, measured, start: 0 };
        Self::of((model, f), difference.initial.clone(), sizes, noise)
    }

    fn of((model, f): (Model, Series), initial: Matrix, sizes: Sizes, noise: NoiseRoot) -> Self {
        let (system, has_measurement, has_dynamics) = (sizes.system(), false, false);
        let scratch = vec![0.0; f.shape().0 * f.shape().1];
        Self { model, f, scratch, initial, sizes, noise, system, has_measurement, has_dynamics }
    }

    /// The same system without its noise.
    pub fn quiet(&self) -> Self {
        let (model, sizes) =
            (self.model.without_noise(), Sizes { white: 0, measured: 0, ..self.sizes });
        let noise = NoiseRoot::new(&model);
        Self::of((model, self.f.clone()), Matrix::default(), sizes, noise)
    }
}

impl Disturbance for Automatic {
    fn sizes(&self) -> Sizes {
        self.sizes
    }

    fn initial(&self) -> Matrix {
        self.initial.clone()
    }

    fn channels(&self) -> Option<(&Channels, &Automatic)> {
        Some((self.model.channels.as_deref()?, self))
    }

    fn system(&mut self, step: usize) -> Result<View<'_>> {
        self.model.fetch(step)?;
        let (model, sizes) = (&self.model, self.sizes);
        let (mut nu, mut next) = self.system.rows_range_pair_mut(..sizes.sensors, sizes.sensors..);
        if self.noise.load(model, step) {
            copy(nu.columns_range_mut(sizes.known()..), self.noise.measurement());
            copy(next.columns_range_mut(sizes.known()..), self.noise.process());
        }
        if !self.has_measurement {
            model.d.load(step, nu.columns_mut(0, 1));
            model.h.load(step, nu.columns_mut(1, sizes.carried));
            self.has_measurement = !(model.h.varies() || model.d.varies());
        }
        if !self.has_dynamics && !model.is_last(step) {
            model.u.load(step, next.columns_mut(0, 1));
            self.f.seek(step)?;
            copy_transposed(
                next.columns_mut(1, sizes.carried),
                self.f.transposed_in(step, &mut self.scratch),
            );
            self.has_dynamics = !(self.f.varies() || model.u.varies());
        }
        Ok((&self.system).into())
    }
}
