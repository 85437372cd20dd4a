//! Linear functions of the state, to report in its place.

use crate::model::{Requirement, check_names};
use crate::{Error, Model, Result, Series};

/// The quantities `C[k] x[k]`, such as the radial, along-track and cross-track position.
#[derive(Clone, Debug)]
pub struct Outputs {
    pub(crate) names: Vec<String>,
    pub(crate) matrix: Series,
}

impl Outputs {
    /// The matrix `C` has a row for each name and a column for each assumed state. If it varies,
    /// it has an entry for each step.
    pub fn new(
        names: impl IntoIterator<Item = impl Into<String>>,
        matrix: impl Into<Series>,
    ) -> Result<Self> {
        let (names, matrix): (Vec<String>, Series) =
            (names.into_iter().map(Into::into).collect(), matrix.into());
        if names.is_empty() {
            return Err(Error::Zero { argument: "the number of outputs" });
        }
        check_names("outputs", &names, matrix.shape().0)?;
        Ok(Self { names, matrix: matrix.checked("outputs", &Requirement::Finite)? })
    }

    pub(super) fn check_against(&self, model: &Model) -> Result<()> {
        self.matrix.require("outputs", (self.names.len(), model.sizes().0), model.steps())
    }
}
