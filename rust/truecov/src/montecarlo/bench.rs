//! Benchmarks of the kernels on one tile. An element is one normal, or one multiply-add.

use criterion::Criterion;
use pulp::{Simd, WithSimd};

use super::gram::{add_triangle, triangle};
use super::normal::Normals;
use super::operators::{Operators, Start, plus};
use super::tile::{LANES, Row, new_tile};
use crate::linalg::InstructionSet;
use crate::linalg::bench::{SIZES, dense, time};

struct Moments<'a>(&'a [Row], &'a mut [f64]);

impl WithSimd for Moments<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        add_triangle(simd, &self.0[0], &self.0[1..], self.1);
    }
}

/// Each kernel on `n` rows.
pub fn simulation(criterion: &mut Criterion) {
    let (set, mut normals) = (InstructionSet::default(), Normals::new(1, 0));
    for n in SIZES {
        let mut tile = new_tile(2 * n).expect("a tile is small");
        normals.fill(set, &mut tile);
        time(criterion, "normals", n, n * LANES, || normals.fill(set, &mut tile[..n]));

        let mut maps = Operators::with_room(n, n * (n + 1), 1).expect("a map is small");
        maps.push(&(n..2 * n), Start::Zero, &[plus(&dense(n, n), 0)]);
        time(criterion, "map", n, n * n * LANES, || maps.apply(set, 0..maps.position(), &mut tile));

        let mut sums = vec![0.0; triangle(1 + n)];
        let products = sums.len() * LANES;
        time(criterion, "moments", n, products, || set.run(Moments(&tile[..=n], &mut sums)));
    }
}
