//! One of a system's two functions, evaluated for the lanes of a tile.

use std::sync::Arc;

use super::lanes::{LANES, Lanes};
use super::tape::Tape;
use crate::Result;

/// Takes points, each a time and then the arguments, and the arguments to differentiate by. It
/// writes each point's results, and then their derivatives, result after result.
pub type Callback = dyn Fn(&[f64], &[usize], &mut [f64]) -> Result<()> + Send + Sync;

/// A function of the time and some arguments.
#[derive(Clone)]
#[allow(missing_docs)]
pub enum Function {
    /// The second tape gives the results, and then a derivative for each result and argument of
    /// the `pattern`.
    Traced { values: Arc<Tape>, with_jacobian: Arc<Tape>, pattern: Arc<[(usize, usize)]> },
    /// With `is_exact` false, the derivatives are differences.
    Called { callback: Arc<Callback>, is_exact: bool },
}

impl Function {
    pub(super) fn is_exact(&self) -> bool {
        !matches!(self, Self::Called { is_exact: false, .. })
    }

    pub(super) fn fits(&self, arguments: usize, results: usize) -> bool {
        let Self::Traced { values, with_jacobian, pattern } = self else { return true };
        values.shape() == (1 + arguments, results)
            && with_jacobian.shape() == (1 + arguments, results + pattern.len())
            && pattern.iter().all(|&(result, argument)| result < results && argument < arguments)
    }
}

#[derive(Clone)]
enum Route {
    Tape { tape: Arc<Tape>, variables: Vec<Lanes> },
    Callback { callback: Arc<Callback>, by: Vec<usize>, points: Vec<f64>, found: Vec<f64> },
}

/// A function with the derivatives that are wanted of it, and its working memory.
#[derive(Clone)]
pub(super) struct Kernel {
    route: Route,
    /// The time, and then the arguments.
    pub inputs: Vec<Lanes>,
    /// The results, and then the derivatives.
    pub outputs: Vec<Lanes>,
    /// The result and the argument of each derivative.
    pub pattern: Vec<(usize, usize)>,
}

impl Kernel {
    /// `by` are the arguments to differentiate by, in order.
    pub fn new(function: &Function, (arguments, results): (usize, usize), by: &[usize]) -> Self {
        let on_tape = |tape| Route::Tape { tape, variables: Vec::new() };
        let (route, pattern) = match function {
            Function::Traced { values, .. } if by.is_empty() => (on_tape(values.clone()), vec![]),
            Function::Traced { with_jacobian, pattern, .. } => {
                let is_wanted = |&i: &usize| by.binary_search(&pattern[i].1).is_ok();
                let wanted = Vec::from_iter((0..pattern.len()).filter(is_wanted));
                let outputs =
                    Vec::from_iter((0..results).chain(wanted.iter().map(|i| results + i)));
                let tape = Arc::new(with_jacobian.select(&outputs));
                (on_tape(tape), wanted.iter().map(|&i| pattern[i]).collect())
            }
            Function::Called { callback, .. } => {
                let pattern = (0..results).flat_map(|i| by.iter().map(move |&j| (i, j))).collect();
                let (callback, by) = (callback.clone(), by.to_vec());
                (Route::Callback { callback, by, points: Vec::new(), found: Vec::new() }, pattern)
            }
        };
        let (inputs, outputs) = (1 + arguments, results + Vec::len(&pattern));
        Self {
            route,
            inputs: vec![Lanes::ZERO; inputs],
            outputs: vec![Lanes::ZERO; outputs],
            pattern,
        }
    }

    /// A callback is not shown the lanes that have an input that is not finite. They get NaN.
    pub fn run(&mut self) -> Result<()> {
        let Self { route, inputs, outputs, .. } = self;
        match route {
            Route::Tape { tape, variables } => tape.run(inputs, variables, outputs),
            Route::Callback { callback, by, points, found } => {
                let is_live: [bool; LANES] =
                    std::array::from_fn(|lane| inputs.iter().all(|own| own.0[lane].is_finite()));
                let live = || (0..LANES).filter(|&lane| is_live[lane]);
                points.clear();
                live().for_each(|lane| points.extend(inputs.iter().map(|own| own.0[lane])));
                found.clear();
                found.resize(live().count() * outputs.len(), 0.0);
                if !found.is_empty() {
                    callback(points, by, found)?;
                }
                outputs.fill(Lanes::splat(f64::NAN));
                for (lane, found) in live().zip(found.chunks(outputs.len().max(1))) {
                    outputs.iter_mut().zip(found).for_each(|(own, &value)| own.0[lane] = value);
                }
            }
        }
        Ok(())
    }
}
