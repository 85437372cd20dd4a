//! A pair and its options, with the gain worked into both.

use super::{Guard, Outputs};
use crate::linalg::Matrix;
use crate::plan::Design;
use crate::{Model, Options, Pair, Result, Series};

pub(crate) struct Request {
    pub pair: Pair,
    pub options: Options,
    pub guard: Guard,
    copied: Vec<usize>,
}

impl Request {
    pub fn new(pair: &Pair, options: &Options) -> Result<Self> {
        let (model, mut options) = (pair.assumed(), options.clone());
        let design = Design::new(&options.gain, model)?;
        options.smooth &= design.has_smoother();
        if !design.copied.is_empty() {
            options.outputs = Some(of_copies(model, options.outputs, &design)?);
        }
        let Design { rule, copied } = design;
        let pair = pair.with_copies(&copied)?;
        let guard = Guard::new(pair.assumed(), &rule, options.outputs.as_ref(), &options.monitor)?;
        Ok(Self { pair, options, guard, copied })
    }

    /// Another pair of the same assumed model, for the same plan.
    pub fn adapt(&self, pair: &Pair) -> Result<Pair> {
        pair.with_copies(&self.copied)
    }
}

/// The outputs, or else the states, with each copied state replaced by its copy.
fn of_copies(model: &Model, outputs: Option<Outputs>, design: &Design) -> Result<Outputs> {
    let n = model.sizes().0;
    let states =
        || Outputs { names: model.states().to_vec(), matrix: Matrix::identity(n, n).into() };
    let outputs = outputs.unwrap_or_else(states);
    outputs.check_against(model)?;
    let (Outputs { names, matrix }, size) = (outputs, n + design.copied.len());
    let entry = |step, i, j: usize| {
        let state = j.checked_sub(n).map_or(j, |copy| design.copied[copy]);
        if design.reported(state, n) == j { matrix.row(step, i)[state] } else { 0.0 }
    };
    Ok(Outputs { matrix: Series::from_fn(matrix.steps(), (names.len(), size), entry)?, names })
}
