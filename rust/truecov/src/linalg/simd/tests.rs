use super::*;
use crate::linalg::{Matrix, random_matrix};

fn cases() -> impl Iterator<Item = (InstructionSet, usize, usize)> {
    let widths = || (0..14).chain([300]);
    let shapes = move || (0..52).flat_map(move |rows| widths().map(move |columns| (rows, columns)));
    let sets = InstructionSet::available().into_iter();
    sets.flat_map(move |set| shapes().map(move |(rows, columns)| (set, rows, columns)))
}

/// Kernels work on an inner block, so a stray write shows in the border.
fn bordered(rows: usize, columns: usize) -> (Matrix, Matrix) {
    (random_matrix(rows + 2, columns + 2, 3), random_matrix(rows + 2, columns + 2, 3))
}

#[test]
fn products_match_nalgebra_on_every_instruction_set() {
    let updates =
        [(Update::Assign, 0.0, 1.0), (Update::Add, 1.0, 1.0), (Update::Subtract, 1.0, -1.0)];
    for (set, rows, columns) in cases() {
        let terms = if columns == 13 { 250 } else { (3 * rows + columns) % 37 };
        let (mut left, mut right) =
            (random_matrix(rows, terms, 1), random_matrix(terms, columns, 2));
        for (index, factor) in [&mut left, &mut right].into_iter().enumerate() {
            match (rows + (index + 1) * columns) % 4 {
                0 => factor.fill_upper_triangle(0.0, 1),
                1 => factor.fill_lower_triangle(0.0, 2),
                2 => factor.apply(|entry| *entry *= f64::from(entry.abs() > 0.95)),
                _ => {}
            }
        }
        for (update, kept, sign) in updates {
            for (given, kind) in
                [(right.clone(), ProductKind::Plain), (right.transpose(), ProductKind::Transposed)]
            {
                let (mut actual, mut expected) = bordered(rows, columns);
                let mut block = expected.view_mut((1, 1), (rows, columns));
                block.copy_from(&(&block * kept + &left * &right * sign));
                let target = &mut actual.view_mut((1, 1), (rows, columns));
                multiply(set, target, update, &(&left).into(), &(&given).into(), kind);
                assert!((actual - expected).amax() < 1e-13, "{} {rows} {columns}", set.name());
            }
        }
    }
}

#[test]
fn a_square_is_symmetric_to_the_last_bit() {
    for (set, rows, columns) in cases() {
        let (root, mut actual) = (random_matrix(rows, columns, 1), random_matrix(rows, rows, 2));
        let (target, kind) = (&mut (&mut actual).into(), ProductKind::Symmetric);
        multiply(set, target, Update::Assign, &(&root).into(), &(&root).into(), kind);
        assert_eq!(actual, actual.transpose());
        assert!((actual - &root * root.transpose()).amax() < 1e-12);
    }
}

#[test]
fn deflation_matches_nalgebra_on_every_instruction_set() {
    for (set, rows, columns) in cases() {
        let (dual, pivot) = (random_matrix(columns, 1, 1), random_matrix(columns, 1, 2));
        let (mut actual, mut expected) = bordered(rows, columns);
        let mut block = expected.view_mut((1, 1), (rows, columns));
        let expected_coefficients = &block * &dual * 0.5;
        block -= &expected_coefficients * pivot.transpose();
        let mut coefficients = random_matrix(rows, 1, 4);
        let terms = (0..columns).map(|j| (j, dual[j], pivot[j]));
        deflate(
            set,
            actual.view_mut((1, 1), (rows, columns)),
            terms,
            0.5,
            coefficients.as_mut_slice(),
        );
        assert!((actual - expected).amax() < 1e-13, "{} {rows} {columns}", set.name());
        assert!((coefficients - expected_coefficients).amax() < 1e-13);
    }
}

#[test]
fn scaling_and_squares_match_nalgebra_on_every_instruction_set() {
    for (set, rows, columns) in cases() {
        let (source, weight) = (random_matrix(rows, columns, 1), |j| (j % 3) as f64);
        let scaled = source.map_with_location(|_, j, entry| entry * weight(j));
        let (mut actual, mut expected) = bordered(rows, columns);
        expected.view_mut((1, 1), (rows, columns)).copy_from(&scaled);
        scale(set, actual.view_mut((1, 1), (rows, columns)), (&source).into(), weight);
        assert_eq!(actual, expected);

        let mut sums = random_matrix(rows, 1, 2);
        weighted_squares(set, sums.as_mut_slice(), (&source).into(), weight);
        assert!((sums - scaled.component_mul(&source).column_sum()).amax() < 1e-12);
    }
}
