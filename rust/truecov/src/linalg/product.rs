//! Products and copies between blocks. nalgebra's own products allocate above a small size.

use super::simd::{Update, multiply};
use super::{InstructionSet, View, ViewMut};

macro_rules! product {
    ($(#[$doc:meta])* $name:ident, $update:ident, transposed: $transposed:literal) => {
        $(#[$doc])*
        #[inline]
        pub(crate) fn $name<'a>(
            target: impl Into<ViewMut<'a>>,
            left: impl Into<View<'a>>,
            right: impl Into<View<'a>>,
        ) {
            let set = InstructionSet::default();
            multiply(set, target.into(), Update::$update, left.into(), right.into(), $transposed);
        }
    };
}

product!(
    /// `target = left * right`
    mul, Assign, transposed: false
);
product!(
    /// `target += left * right`
    add_mul, Add, transposed: false
);
product!(
    /// `target -= left * right`
    sub_mul, Subtract, transposed: false
);
product!(
    /// `target = left * right'`, symmetric to the last bit when both are the same matrix.
    mul_transposed, Assign, transposed: true
);
product!(
    /// `target -= left * right'`
    sub_mul_transposed, Subtract, transposed: true
);

/// `target = source`
#[inline]
pub(crate) fn copy<'a>(target: impl Into<ViewMut<'a>>, source: impl Into<View<'a>>) {
    target.into().copy_from(&source.into());
}

/// `target = source'`
#[inline]
pub(crate) fn copy_transposed<'a>(target: impl Into<ViewMut<'a>>, source: impl Into<View<'a>>) {
    target.into().tr_copy_from(&source.into());
}

/// `target = source * diag(factors)`
#[inline]
pub(crate) fn scale_columns<'a>(
    target: impl Into<ViewMut<'a>>,
    source: impl Into<View<'a>>,
    factors: impl IntoIterator<Item = f64>,
) {
    let (mut target, source) = (target.into(), source.into());
    assert_eq!(target.shape(), source.shape());
    for (column, factor) in factors.into_iter().enumerate() {
        let (mut to, from) = (target.column_mut(column), source.column(column));
        for (to, from) in to.as_mut_slice().iter_mut().zip(from.as_slice()) {
            *to = from * factor;
        }
    }
}
