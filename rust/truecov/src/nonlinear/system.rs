//! The two functions of a nonlinear system, and how they join a linear model.

use std::fmt;
use std::sync::Arc;

use super::function::Function;
use super::lanes::Lanes;
use crate::linalg::{Matrix, ViewMut};
use crate::{Error, Model, Result, Series};

/// The dynamics and the measurement of a nonlinear system.
///
/// A Jacobian is asked for only by the filter, and comes filled with zeros. Outside its domain a
/// function gives NaN, which ends that trial alone.
pub trait Functions: Send + Sync {
    /// How many states the functions take, and how many sensors they give.
    fn sizes(&self) -> (usize, usize);

    /// Writes the next state of a discrete system, or `dx/dt` of a continuous one.
    fn dynamics(&self, t: f64, x: &[f64], result: &mut [f64], jacobian: Option<ViewMut>);

    /// Writes the measurement without its noise.
    fn measurement(&self, t: f64, x: &[f64], result: &mut [f64], jacobian: Option<ViewMut>);
}

/// What a state adds to an argument of a function, at a time `s` into a step: its value at the start
/// times `exp(-decay s) (first cos(frequency s) + slope sin(frequency s) / frequency)`.
///
/// Outside a continuous step, and for an argument that is integrated, the factor is 1.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Term {
    pub argument: usize,
    pub state: usize,
    pub first: f64,
    pub slope: f64,
    pub decay: f64,
    pub frequency: f64,
}

impl Term {
    pub(super) fn moves(&self) -> bool {
        [self.slope, self.decay, self.frequency] != [0.0; 3]
    }

    pub(super) fn factor(&self, elapsed: &Lanes) -> Lanes {
        let Self { first, slope, decay, frequency, .. } = *self;
        elapsed.zip_once(elapsed, |s, _| {
            let (sine, cosine) = (frequency * s).sin_cos();
            let turned = if frequency == 0.0 { s } else { sine / frequency };
            (-decay * s).exp() * (first * cosine + slope * turned)
        })
    }
}

/// A function, joined to the states of a model.
#[derive(Clone)]
pub struct Wired {
    /// Its arguments are the `nominal` ones plus the `terms`.
    pub function: Function,
    /// A column, with a row for each argument.
    pub nominal: Series,
    /// The states that the function takes.
    pub terms: Vec<Term>,
    /// The state or sensor of the model, if any, that each result goes to.
    pub rows: Vec<Option<usize>>,
    /// A column with a row for each result, which is added to it.
    pub offset: Series,
}

/// How the dynamics are integrated over a step.
#[derive(Clone)]
pub struct Integration {
    /// The relative error of the transition matrix. The state gets a thousandth of it.
    pub tolerance: f64,
    /// The rough magnitude of each argument.
    pub scales: Vec<f64>,
    /// For each interval, if given: no step is longer than one of so many equal pieces of it.
    pub pieces: Vec<f64>,
}

/// [`Functions`] at the times of a model's steps.
///
/// They take the model's first states. Their results stand in for what `F` makes of those states in
/// their own rows, and for what `H` makes of them. The rest of the model acts as it always does: the
/// prior, the noise, `u`, `d`, the schedule, the periods, and any further states.
#[derive(Clone)]
pub struct System {
    pub(super) dynamics: Wired,
    pub(super) measurement: Wired,
    pub(super) times: Arc<[f64]>,
    pub(super) integration: Option<Integration>,
    /// The model whose `F` and `H` the functions stand in for, if another. The difference stays.
    pub(super) replaced: Option<Model>,
}

impl System {
    /// The dynamics give the next state.
    pub fn discrete(functions: impl Functions + 'static, times: &[f64]) -> Self {
        let ((n, m), functions) = (functions.sizes(), Arc::new(functions));
        let for_dynamics = functions.clone();
        let dynamics = pointwise((n, n), move |t, x, y, by| for_dynamics.dynamics(t, x, y, by));
        let measurement = pointwise((n, m), move |t, x, y, by| functions.measurement(t, x, y, by));
        Self::wired([dynamics, measurement], times, None, None)
    }

    /// The dynamics give `dx/dt`, which each trial integrates with steps of its own.
    ///
    /// `tolerance`, such as 1e-8, is the relative error of a step's transition matrix, and the state
    /// gets a thousandth of it. `scales` has the rough magnitude of each state, which stands in
    /// where that is near zero.
    pub fn continuous(
        functions: impl Functions + 'static,
        times: &[f64],
        tolerance: f64,
        scales: &[f64],
    ) -> Self {
        let integration =
            Some(Integration { tolerance, scales: scales.to_vec(), pieces: Vec::new() });
        Self { integration, ..Self::discrete(functions, times) }
    }

    #[doc(hidden)]
    pub fn wired(
        [dynamics, measurement]: [Wired; 2],
        times: &[f64],
        integration: Option<Integration>,
        replaced: Option<Model>,
    ) -> Self {
        Self { dynamics, measurement, times: times.into(), integration, replaced }
    }

    pub(super) fn check(&self, model: &Model) -> Result<()> {
        let ((n, m, _), steps) = (model.sizes(), model.steps());
        let invalid =
            |argument, text: &str| Err(Error::Invalid { argument, requirement: text.into() });
        if self.times.len() != steps {
            return Err(Error::Length {
                argument: "times",
                expected: steps,
                found: self.times.len(),
            });
        }
        if !self.times.iter().all(|time| time.is_finite()) || !self.times.is_sorted() {
            return invalid("times", "finite and in order");
        }
        for (wired, height, count) in
            [(&self.dynamics, n, steps - 1), (&self.measurement, m, steps)]
        {
            let (arguments, results) = wired.sizes();
            let fits = wired.function.fits(arguments, results)
                && wired.rows.iter().flatten().all(|&row| row < height)
                && wired.terms.iter().all(|term| term.argument < arguments && term.state < n);
            if !fits {
                return invalid(
                    "the functions",
                    "of no more states and sensors than the model has",
                );
            }
            wired.nominal.require("the nominal", (arguments, 1), count)?;
            wired.offset.require("the nominal", (results, 1), count)?;
        }
        if self.replaced.as_ref().is_some_and(|own| (own.steps(), own.h.shape()) != (steps, (m, n)))
        {
            return invalid("the functions", "for a model of the same sizes");
        }
        let Some(Integration { tolerance, scales, .. }) = &self.integration else { return Ok(()) };
        let (expected, found) = (self.dynamics.sizes().0, scales.len());
        if expected != found {
            return Err(Error::Length { argument: "scales", expected, found });
        }
        if !scales.iter().all(|scale| scale.is_finite() && *scale > 0.0) {
            return invalid("scales", "positive and finite");
        }
        if (1e-13..=1e-2).contains(tolerance) {
            Ok(())
        } else {
            invalid("tolerance", "between 1e-13 and 1e-2")
        }
    }
}

impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System").field("steps", &self.times.len()).finish_non_exhaustive()
    }
}

impl Wired {
    /// The numbers of its arguments and of its results.
    pub(super) fn sizes(&self) -> (usize, usize) {
        (self.nominal.shape().0, self.rows.len())
    }
}

fn pointwise(
    (n, results): (usize, usize),
    function: impl Fn(f64, &[f64], &mut [f64], Option<ViewMut>) + Send + Sync + 'static,
) -> Wired {
    // The filter takes every state, so it asks for all derivatives.
    let callback = Arc::new(move |points: &[f64], by: &[usize], found: &mut [f64]| {
        let mut jacobian = Matrix::zeros(results, by.len());
        for (point, found) in points.chunks(1 + n).zip(found.chunks_mut(results * (1 + by.len()))) {
            let (values, slopes) = found.split_at_mut(results);
            jacobian.fill(0.0);
            function(
                point[0],
                &point[1..],
                values,
                (!by.is_empty()).then(|| (&mut jacobian).into()),
            );
            for (slopes, row) in slopes.chunks_mut(n.max(1)).zip(jacobian.row_iter()) {
                slopes.iter_mut().zip(&row).for_each(|(slope, value)| *slope = *value);
            }
        }
        Ok(())
    });
    let held =
        |i| Term { argument: i, state: i, first: 1.0, slope: 0.0, decay: 0.0, frequency: 0.0 };
    Wired {
        function: Function::Called { callback, is_exact: true },
        nominal: Series::zeros((n, 1)),
        terms: (0..n).map(held).collect(),
        rows: (0..results).map(Some).collect(),
        offset: Series::zeros((results, 1)),
    }
}
