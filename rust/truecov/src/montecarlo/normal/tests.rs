//! Statistical bounds are five standard errors or wider, and the seeds are fixed.

use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use super::*;
use crate::montecarlo::tile::new_tile;

fn draw(set: InstructionSet, seed: u64, stream: u64, rows: usize) -> Vec<Row> {
    let mut tile = new_tile(rows).unwrap();
    Normals::new(seed, stream).fill(set, &mut tile);
    tile
}

/// The mean product, in standard errors, of variates that should be independent.
fn correlation_score(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let count = pairs.clone().count() as f64;
    let linear: f64 = pairs.clone().map(|(a, b)| a * b).sum();
    // Two variates that share a radius or an angle would show in their squares.
    let squares: f64 = pairs.map(|(a, b)| (a * a - 1.0) * (b * b - 1.0) / 2.0).sum();
    linear.abs().max(squares.abs()) / count.sqrt()
}

#[test]
fn bits_match_the_reference_generators() {
    let mut seeder = SplitMix64::seed_from_u64(SplitMix64::seed_from_u64(7).next_u64());
    for stream in 0..2 {
        let mut normals = Normals::new(7, stream);
        for generator in 0..GENERATORS {
            let mut reference = Xoshiro256PlusPlus::from_rng(&mut seeder);
            assert!((0..20).all(|_| normals.next_bits(generator) == reference.next_u64()));
        }
    }
}

#[test]
fn the_transform_matches_the_standard_library() {
    let mut generator = SplitMix64::seed_from_u64(1);
    let extremes = (0..64).flat_map(|shift| [u64::MAX << shift, u64::MAX >> shift, 0]);
    for bits in extremes.chain((0..100_000).map(|_| generator.next_u64())) {
        let uniform = (bits >> 12) as f64 / 2f64.powi(52);
        let radius = (-2.0 * (1.0 - uniform).ln()).sqrt();
        let (mut normals, given) = ([0.0; LANES], [bits; GENERATORS]);
        Work::default().transform(pulp::Scalar::new(), [&given; 2], &mut normals);
        let (sine, cosine) = ((uniform - 0.5) * FRAC_PI_2).sin_cos();
        let expected = [(cosine, sine), (-cosine, sine), (sine, cosine), (sine, -cosine)];
        let (x, y) = expected[bits as usize & 3];
        // The radius may be off by 5e-16 of itself, and the direction by 3e-16.
        assert!((normals[0] - radius * x).abs() <= 8e-16 * radius);
        assert!((normals[GENERATORS] - radius * y).abs() <= 8e-16 * radius);
    }
}

#[test]
fn every_instruction_set_gives_the_portable_variates() {
    let sets = InstructionSet::available();
    let portable = draw(sets[0], 3, 5, 500);
    for set in sets {
        let tile = draw(set, 3, 5, 500);
        for (a, b) in (0..500).flat_map(|row| tile[row].lanes.iter().zip(portable[row].lanes)) {
            assert!((a - b).abs() < 1e-14, "{}", set.name());
        }
    }
}

#[test]
fn both_tails_are_right_to_five_sigma() {
    // The upper tail probabilities of the normal distribution, at 0 to 5 sigma.
    const TAILS: [f64; 6] = [
        0.5,
        0.158_655_253_9,
        2.275_013_195e-2,
        1.349_898_032e-3,
        3.167_124_183e-5,
        2.866_515_72e-7,
    ];
    let (streams, rows) = (4000, 1000);
    let mut counts = [[0_u64; 9]; 2];
    let mut tile = new_tile(rows).unwrap();
    for stream in 0..streams {
        Normals::new(11, stream).fill(InstructionSet::default(), &mut tile);
        for x in (0..rows).flat_map(|row| tile[row].lanes) {
            counts[usize::from(x < 0.0)][x.abs() as u8 as usize] += 1;
        }
    }
    let total = (streams as usize * rows * LANES) as f64;
    for side in counts {
        for (sigma, probability) in TAILS.into_iter().enumerate() {
            let (found, expected) = (side[sigma..].iter().sum::<u64>() as f64, total * probability);
            let standard_error = (expected * (1.0 - probability)).sqrt();
            assert!((found - expected).abs() < 5.0 * standard_error, "{sigma}: {found} {expected}");
        }
    }
}

#[test]
fn lanes_are_independent_of_each_other_and_of_their_past() {
    let rows = 10_000;
    let tile = draw(InstructionSet::default(), 5, 0, rows + 1);
    for (a, b) in (0..LANES).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let pairs = (0..rows).map(|row| (tile[row].lanes[a], tile[row].lanes[b]));
        assert!(correlation_score(pairs) < 5.5, "lanes {a} and {b}");
    }
    for lane in 0..LANES {
        let pairs = (0..rows).map(|row| (tile[row].lanes[lane], tile[row + 1].lanes[lane]));
        assert!(correlation_score(pairs) < 5.0, "lane {lane}");
    }
}

#[test]
fn streams_and_seeds_are_independent() {
    let rows = 400;
    let origins = [(0, 0), (0, 1), (0, 2), (0, 32), (0, 1 << 40), (1, 0), (1, 1), (2, 0), (!0, 0)];
    let tiles = origins.map(|(seed, stream)| draw(InstructionSet::default(), seed, stream, rows));
    for (a, b) in (0..tiles.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        // Shifted lanes too: overlapping states would repeat in another generator.
        for shift in 0..LANES {
            let lanes = |row| (0..LANES).map(move |lane| (row, lane, (lane + shift) % LANES));
            let pairs = (0..rows).flat_map(lanes);
            let pairs = pairs.map(|(row, i, j)| (tiles[a][row].lanes[i], tiles[b][row].lanes[j]));
            assert!(correlation_score(pairs) < 5.5, "{:?} and {:?}", origins[a], origins[b]);
        }
    }
}
