//! Collects a model's arguments, and fills in the defaults.

use super::{Model, Periods, Series, Shared, WhiteSources, validation};
use crate::linalg::require_room;
use crate::{Error, Result};

/// The arguments of a [`Model`]. `F`, `H`, `R` and `P0` are required.
///
/// A varying `F`, `G`, `Q`, `S`, `u` or `B` has `steps - 1` or `steps` entries, and a varying `H`, `R`
/// or `d` has `steps`. Vectors are single columns.
#[derive(Clone, Default)]
#[must_use]
pub struct ModelBuilder {
    steps: usize,
    f: Option<Series>,
    g: Option<Series>,
    q: Option<Series>,
    s: Option<Series>,
    u: Option<Series>,
    b: Option<Series>,
    h: Option<Series>,
    r: Option<Series>,
    d: Option<Series>,
    x0: Option<Series>,
    p0: Option<Series>,
    white: Option<(Series, Vec<Option<usize>>)>,
    infinite_noises: Vec<usize>,
    copies: Vec<(usize, usize)>,
    available: Option<Shared<bool>>,
    periods: Vec<(String, f64)>,
    is_of_deviations: bool,
    states: Option<Vec<String>>,
    sensors: Option<Vec<String>>,
    noises: Option<Vec<String>>,
    commands: Option<Vec<String>>,
}

impl std::fmt::Debug for ModelBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ModelBuilder").field("steps", &self.steps).finish_non_exhaustive()
    }
}

macro_rules! matrix_setters {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        pub fn $name(self, value: impl Into<Series>) -> Self {
            Self { $name: Some(value.into()), ..self }
        }
    )*};
}

macro_rules! name_setters {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        pub fn $name(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
            Self { $name: Some(names.into_iter().map(Into::into).collect()), ..self }
        }
    )*};
}

impl ModelBuilder {
    pub(super) fn new(steps: usize) -> Self {
        Self { steps, ..Self::default() }
    }

    matrix_setters! {
        /// The state transition `F`.
        f,
        /// The influence `G` of the process noise. The default is the identity.
        g,
        /// The process noise covariance `Q`. The default is zero.
        q,
        /// The covariance `S` of process noise with measurement noise. The default is zero.
        s,
        /// The known input `u`. The default is zero.
        u,
        /// The influence `B` of the commands. The default is none.
        b,
        /// The measurement matrix `H`.
        h,
        /// The measurement noise covariance `R`.
        r,
        /// The known measurement offset `d`. The default is zero.
        d,
        /// The mean `x0` of the state at the first measurement. The default is zero.
        x0,
        /// Its covariance `P0`. Infinity on the diagonal means no prior.
        p0
    }

    name_setters! {
        /// The names of the elements of `x`. The default is `x0`, `x1` and so on.
        states,
        /// The names of the elements of `y`. The default is `y0`, `y1` and so on.
        sensors,
        /// The names of the elements of `w`. The default is `w0`, `w1` and so on.
        noises,
        /// The names of the elements of `c`. The default is `c0`, `c1` and so on.
        commands
    }

    /// The tracking schedule: for each step in turn, whether each sensor reports.
    pub fn available(self, mask: impl AsRef<[bool]> + Send + Sync + 'static) -> Self {
        Self { available: Some(std::sync::Arc::new(mask)), ..self }
    }

    /// The period of each sensor, by name, whose values wrap as an angle does.
    ///
    /// The estimators on data then give each value the whole turns that bring it nearest to its
    /// prediction. The states do not wrap, and analyses and simulations stay linear.
    ///
    /// ```
    /// use truecov::{EstimateOptions, Model};
    ///
    /// let heading = Model::builder(1).f(1.0).h(1.0).r(4.0).p0(4.0).x0(358.0).sensors(["compass"]);
    /// let model = heading.periods([("compass", 360.0)]).build()?;
    /// let found = truecov::estimate(&model, &[4.0], &EstimateOptions::default())?;
    /// assert!((found.filtered.mean.at(0)[0] - 361.0).abs() < 1e-12);
    /// # Ok::<(), truecov::Error>(())
    /// ```
    pub fn periods(self, periods: impl IntoIterator<Item = (impl Into<String>, f64)>) -> Self {
        let periods = periods.into_iter().map(|(name, period)| (name.into(), period)).collect();
        Self { periods, ..self }
    }

    /// Whether the measurements are deviations from nominal ones, and so lie near zero.
    #[doc(hidden)]
    pub fn of_deviations(self, is_of_deviations: bool) -> Self {
        Self { is_of_deviations, ..self }
    }

    /// Adds `roots * roots'` to `R`. `noises` has the element of `w`, if any, that each column is too.
    #[doc(hidden)]
    pub fn white_sources(self, roots: Series, noises: Vec<Option<usize>>) -> Self {
        Self { white: Some((roots, noises)), ..self }
    }

    /// Gives these noises an infinite variance in place of their zeros in `Q`, and lets the first
    /// state of each pair start as the second does.
    #[doc(hidden)]
    pub fn unbounded(self, infinite_noises: Vec<usize>, copies: Vec<(usize, usize)>) -> Self {
        Self { infinite_noises, copies, ..self }
    }

    /// Checks the arguments, and makes the model.
    pub fn build(self) -> Result<Model> {
        let required = |series: Option<Series>, argument| series.ok_or(Error::Missing { argument });
        let or_zeros = |series: Option<Series>, rows, columns| {
            series.unwrap_or_else(|| Series::zeros((rows, columns)))
        };
        let or_numbered = |names: Option<Vec<String>>, letter: char, count: usize| {
            let numbered = || (0..count).map(|index| format!("{letter}{index}")).collect();
            names.unwrap_or_else(numbered).into()
        };
        let (f, h) = (required(self.f, "F")?, required(self.h, "H")?);
        let (n, m) = (f.shape().0, h.shape().0);
        // Each element has a name.
        let size = n as f64 + m as f64 + self.g.as_ref().map_or(n, |g| g.shape().1) as f64;
        require_room(16.0 * size)?;
        let g = self.g.map_or_else(|| Series::identity(n), Ok)?;
        let (p, b) = (g.shape().1, or_zeros(self.b, n, 0));
        require_room(16.0 * b.shape().1 as f64)?;
        let model = Model {
            steps: self.steps,
            f,
            g,
            q: or_zeros(self.q, p, p),
            s: or_zeros(self.s, p, m),
            u: or_zeros(self.u, n, 1),
            commands: or_numbered(self.commands, 'c', b.shape().1),
            b,
            h,
            r: required(self.r, "R")?,
            d: or_zeros(self.d, m, 1),
            x0: or_zeros(self.x0, n, 1),
            p0: required(self.p0, "P0")?,
            white: None,
            v_of_w: None,
            restarts: Default::default(),
            copies: Default::default(),
            channels: None,
            f_terms: None,
            periods: None,
            origin: None,
            available: self.available,
            identity: Default::default(),
            named: self.states.is_some(),
            states: or_numbered(self.states, 'x', n),
            sensors: or_numbered(self.sensors, 'y', m),
            noises: or_numbered(self.noises, 'w', p),
        };
        let mut model =
            validation::checked(model)?.with_unbounded(&self.infinite_noises, &self.copies)?;
        model.periods = Periods::new(&self.periods, &model.sensors, self.is_of_deviations)?;
        if let Some((roots, noises)) = self.white {
            let white = WhiteSources::new(&model, &roots, noises)?;
            (model.r, model.white) = (white.sum()?, Some(white));
        }
        validation::with_checked_correlation(model)
    }
}
