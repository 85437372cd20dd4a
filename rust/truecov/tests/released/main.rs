//! Programs that were written against each release still compile. Those files are never edited.

// To compile is the test. What a later lint thinks of a released program does not matter.
#![allow(dead_code, deprecated, clippy::all)]

mod c4fbd01 {
    mod analysis;
    mod control_loop;
    mod surface;
}
