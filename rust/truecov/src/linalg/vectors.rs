//! Loops over contiguous entries, written so that they compile to vector code wherever they inline.

const LANES: usize = 8;

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, rest_of_a), (b, rest_of_b)) =
        (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let rest = rest_of_a.iter().zip(rest_of_b).fold(0.0, |sum, (a, b)| sum + a * b);
    if a.is_empty() {
        return rest;
    }
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let halves: [f64; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}

/// `target -= factor * source`
#[inline(always)]
pub(crate) fn subtract_scaled(target: &mut [f64], source: &[f64], factor: f64) {
    target.iter_mut().zip(source).for_each(|(to, from)| *to -= factor * from);
}
