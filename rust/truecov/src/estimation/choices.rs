//! The filters and smoothers to choose from.

/// The filter's algorithm. All give the same result but for rounding.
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
    /// Bierman's square-root information filter on the state at an epoch. It takes the models that
    /// `Srif` takes, and with [`Smoother::Auto`] runs its own smoother.
    EpochState,
}

impl Method {
    pub(super) fn needs_prior(self) -> bool {
        !matches!(self, Self::Auto | Self::Srif | Self::Information | Self::EpochState)
    }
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

/// Lists the variants once, for their names and for the titles that errors give them.
macro_rules! name_variants {
    ($kind:ident, $word:literal: $($variant:ident = $name:literal),*) => {
        impl $kind {
            /// All of them.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in Python and on the command line.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub(super) fn title(self) -> &'static str {
                match self { $(Self::$variant => concat!($word, " \"", $name, "\"")),* }
            }
        }
    };
}

name_variants! {
    Method, "method": Auto = "auto", Srif = "srif", Ud = "ud", Potter = "potter",
    Carlson = "carlson", Joseph = "joseph", Kalman = "kalman", Information = "information",
    EpochState = "epoch-state"
}

name_variants! {
    Smoother, "smoother": Auto = "auto", Sris = "sris", DyerMcReynolds = "dyer-mcreynolds",
    Rts = "rts", Mbf = "mbf", TwoFilter = "two-filter"
}
