//! Products and copies between blocks. nalgebra's own products allocate above a small size.

use super::simd::{ProductKind, Update, multiply, scale, weighted_squares};
use super::{InstructionSet, View, ViewMut};

macro_rules! product {
    ($(#[$doc:meta])* $name:ident, $update:ident, $kind:ident) => {
        $(#[$doc])*
        #[inline]
        pub(crate) fn $name<'a>(
            target: impl Into<ViewMut<'a>>,
            left: impl Into<View<'a>>,
            right: impl Into<View<'a>>,
        ) {
            let set = InstructionSet::default();
            multiply(set, &mut target.into(), Update::$update, &left.into(), &right.into(), ProductKind::$kind);
        }
    };
}

product!(
    /// `target = left * right`
    mul, Assign, Plain
);
product!(
    /// `target += left * right`
    add_mul, Add, Plain
);
product!(
    /// `target -= left * right`
    sub_mul, Subtract, Plain
);
product!(
    /// `target = left * right'`
    mul_transposed, Assign, Transposed
);
product!(
    /// `target += left * right'`
    add_mul_transposed, Add, Transposed
);
product!(
    /// `target -= left * right'`
    sub_mul_transposed, Subtract, Transposed
);

/// `target = root * root'`, symmetric to the last bit.
#[inline]
pub(crate) fn square<'a>(target: impl Into<ViewMut<'a>>, root: impl Into<View<'a>>) {
    let (root, set) = (root.into(), InstructionSet::default());
    multiply(set, &mut target.into(), Update::Assign, &root, &root, ProductKind::Symmetric);
}

/// `target = source`
#[inline]
pub(crate) fn copy<'a>(target: impl Into<ViewMut<'a>>, source: impl Into<View<'a>>) {
    scale_columns(target, source, uniform(1.0));
}

/// The same factor or weight for each column. Each closure gets vector kernels of its own, so
/// sharing this one shortens the build.
#[inline]
pub(crate) fn uniform(value: f64) -> impl Fn(usize) -> f64 {
    move |_| value
}

/// `target += source`
#[inline]
pub(crate) fn add<'a>(target: impl Into<ViewMut<'a>>, source: impl Into<View<'a>>) {
    target.into().zip_apply(&source.into(), |sum, entry| *sum += entry);
}

/// `target = source'`
#[inline]
pub(crate) fn copy_transposed<'a>(target: impl Into<ViewMut<'a>>, source: impl Into<View<'a>>) {
    let (mut target, source) = (target.into(), source.into());
    assert!(target.shape() == (source.ncols(), source.nrows()));
    for (j, mut column) in target.column_iter_mut().enumerate() {
        column.as_mut_slice().iter_mut().enumerate().for_each(|(i, to)| *to = source[(j, i)]);
    }
}

/// Column `j` of `target` becomes that of `source` times `factor(j)`.
#[inline]
pub(crate) fn scale_columns<'a>(
    target: impl Into<ViewMut<'a>>,
    source: impl Into<View<'a>>,
    factor: impl Fn(usize) -> f64,
) {
    scale(InstructionSet::default(), target.into(), source.into(), factor);
}

/// Row `i` of `target` becomes that of `source` times `factors[i]`.
#[inline]
pub(crate) fn scale_rows<'a>(
    target: impl Into<ViewMut<'a>>,
    source: impl Into<View<'a>>,
    factors: &[f64],
) {
    by_rows(target.into(), source.into(), factors, |_, scaled| scaled);
}

/// Row `i` of `target` gains that of `source` times `factors[i]`.
#[inline]
pub(crate) fn add_scaled_rows<'a>(
    target: impl Into<ViewMut<'a>>,
    source: impl Into<View<'a>>,
    factors: &[f64],
) {
    by_rows(target.into(), source.into(), factors, |sum, scaled| sum + scaled);
}

fn by_rows(mut target: ViewMut, source: View, factors: &[f64], combine: impl Fn(f64, f64) -> f64) {
    assert!(target.shape() == source.shape() && factors.len() == source.nrows());
    InstructionSet::default().vectorize(
        #[inline(always)]
        || {
            for j in 0..source.ncols() {
                let (mut to, from) = (target.column_mut(j), source.column(j));
                for ((to, from), factor) in
                    to.as_mut_slice().iter_mut().zip(from.as_slice()).zip(factors)
                {
                    *to = combine(*to, from * factor);
                }
            }
        },
    );
}

/// For each row, the sum of `weight(j)` times the square of its entry `j`.
#[inline]
pub(crate) fn row_squares<'a>(
    sums: &'a mut [f64],
    rows: impl Into<View<'a>>,
    weight: impl Fn(usize) -> f64,
) {
    weighted_squares(InstructionSet::default(), sums, rows.into(), weight);
}
