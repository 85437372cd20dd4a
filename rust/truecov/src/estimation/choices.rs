//! The filters and smoothers to choose from.

/// The form in which a filter keeps its covariance. All give the same result but for rounding.
///
/// The named ones need an invertible `R`. One that loses its digits returns
/// [`Error::Breakdown`](crate::Error::Breakdown).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Takes every model.
    #[default]
    Auto,
    /// The square-root information filter. It needs no prior, but an invertible `F` and `P0`.
    Srif,
    /// Bierman's U-D update, and the weighted Gram-Schmidt time update.
    Ud,
    /// Potter's square root.
    Potter,
    /// Carlson's triangular square root.
    Carlson,
    /// The covariance, updated as a sum of two squares.
    Joseph,
    /// The covariance, updated by subtraction.
    Kalman,
    /// The inverse of the covariance. It takes the models that `Srif` takes.
    Information,
}

/// The fixed-interval smoothers. Each goes with any [`Method`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Smoother {
    /// Takes every model.
    #[default]
    Auto,
    /// The square-root information smoother. It takes the models that [`Method::Srif`] takes.
    Sris,
    /// Dyer and McReynolds's covariance recursion on the same by-products of that filter.
    DyerMcReynolds,
    /// Rauch, Tung and Striebel's.
    Rts,
    /// The modified Bryson-Frazier smoother, which inverts no state covariance.
    Mbf,
    /// Fraser and Potter's blend with a backward information filter.
    TwoFilter,
}

impl Method {
    /// All of them, each with its name in Python.
    pub const ALL: [(Self, &str); 8] = [
        (Self::Auto, "auto"),
        (Self::Srif, "srif"),
        (Self::Ud, "ud"),
        (Self::Potter, "potter"),
        (Self::Carlson, "carlson"),
        (Self::Joseph, "joseph"),
        (Self::Kalman, "kalman"),
        (Self::Information, "information"),
    ];

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Auto => "method \"auto\"",
            Self::Srif => "method \"srif\"",
            Self::Ud => "method \"ud\"",
            Self::Potter => "method \"potter\"",
            Self::Carlson => "method \"carlson\"",
            Self::Joseph => "method \"joseph\"",
            Self::Kalman => "method \"kalman\"",
            Self::Information => "method \"information\"",
        }
    }
}

impl Smoother {
    /// All of them, each with its name in Python.
    pub const ALL: [(Self, &str); 6] = [
        (Self::Auto, "auto"),
        (Self::Sris, "sris"),
        (Self::DyerMcReynolds, "dyer-mcreynolds"),
        (Self::Rts, "rts"),
        (Self::Mbf, "mbf"),
        (Self::TwoFilter, "two-filter"),
    ];

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Auto => "smoother \"auto\"",
            Self::Sris => "smoother \"sris\"",
            Self::DyerMcReynolds => "smoother \"dyer-mcreynolds\"",
            Self::Rts => "smoother \"rts\"",
            Self::Mbf => "smoother \"mbf\"",
            Self::TwoFilter => "smoother \"two-filter\"",
        }
    }
}
