//! Dense kernels on nalgebra's column-major matrices.
//!
//! They work in place, on scratch that is made once, so a recursion allocates nothing per step.
//! Like nalgebra's own operators, they panic on shapes that do not fit.

#[cfg(feature = "bench")]
pub(crate) mod bench;
mod cgroup;
mod cholesky;
mod gram_schmidt;
mod householder;
mod inverse;
mod memory;
mod narrowing;
mod product;
mod ranges;
mod simd;
mod span;
mod stack;
mod tracked;
mod triangular;
mod ud;
mod vectors;

pub use householder::triangularize;
#[doc(hidden)]
pub use memory::has_room;
#[doc(hidden)]
pub use simd::InstructionSet;
pub use stack::Stack;
pub use ud::{WeightedGramSchmidt, rank_one_update, ud};

pub(crate) use cholesky::{Cholesky, Pivoting, typing_error};
pub(crate) use gram_schmidt::{Basis, FADED, Order, Rows, UNDERFLOW, flush};
pub(crate) use householder::{Householder, narrow};
pub(crate) use inverse::Inverse;
pub(crate) use memory::{require_room, try_reserve, try_zeros};
pub(crate) use narrowing::Narrowing;
pub(crate) use product::{
    add, add_mul, add_mul_transposed, add_scaled_rows, copy, copy_transposed, mul, mul_transposed,
    row_squares, scale_columns, scale_rows, square, sub_mul, sub_mul_transposed, uniform,
};
pub(crate) use ranges::consecutive;
pub(crate) use simd::sum_lanes;
pub(crate) use span::SpanKeeper;
pub(crate) use tracked::{Tracked, TrackedMatrix, add_multiple, dithered, dithered_transition};
pub(crate) use triangular::{invert_unit_lower, solve_lower, solve_upper};
pub(crate) use ud::measurement_update;
pub(crate) use vectors::{dot, subtract_scaled};

/// An owned matrix.
pub type Matrix = nalgebra::DMatrix<f64>;
/// A borrowed block of a matrix.
pub type View<'a> = nalgebra::DMatrixView<'a, f64>;
/// A mutably borrowed block of a matrix.
pub type ViewMut<'a> = nalgebra::DMatrixViewMut<'a, f64>;

/// A reproducible matrix with entries in (-1, 1).
#[cfg(test)]
pub(crate) fn random_matrix(rows: usize, columns: usize, seed: u64) -> Matrix {
    use rand_xoshiro::rand_core::{RngCore, SeedableRng};
    let mut generator = rand_xoshiro::SplitMix64::seed_from_u64(seed);
    Matrix::from_fn(rows, columns, |_, _| generator.next_u64() as i64 as f64 / 2f64.powi(63))
}
