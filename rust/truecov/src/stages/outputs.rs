//! Linear functions of the state, to report in its place.

use crate::model::{Requirement, check_names};
use crate::{Error, Model, Result, Series};

/// The quantities `C[k] x[k]`, such as the radial, along-track and cross-track position.
#[derive(Clone, Debug)]
pub struct Outputs {
    pub(crate) names: Vec<String>,
    pub(crate) matrix: Series,
    pub(crate) true_states: Vec<String>,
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
        Ok(Self::unchecked(names, matrix.checked("outputs", &Requirement::Finite)?))
    }

    /// Says that the matrix has further columns, for the true states with these names. The estimate
    /// of such a state is zero.
    #[must_use]
    pub fn with_true_states(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { true_states: names.into_iter().map(Into::into).collect(), ..self }
    }

    pub(crate) fn unchecked(names: Vec<String>, matrix: Series) -> Self {
        Self { names, matrix, true_states: Vec::new() }
    }

    pub(super) fn of_states(model: &Model) -> Result<Self> {
        Ok(Self::unchecked(model.states().to_vec(), Series::identity(model.sizes().0)?))
    }

    pub(crate) fn has_true_states(&self) -> bool {
        !self.true_states.is_empty()
    }

    pub(crate) fn check(&self, columns: usize, steps: usize) -> Result<()> {
        self.matrix.require("outputs", (self.names.len(), columns), steps)
    }
}
