//! Where the blocks of a wide or a tall matrix lie.

use std::ops::Range;

/// Hands out ranges of the sizes that it is asked for, end to end from `first` on.
pub(crate) fn consecutive(first: usize) -> impl FnMut(usize) -> Range<usize> {
    let mut end = first;
    move |count| {
        end += count;
        end - count..end
    }
}
