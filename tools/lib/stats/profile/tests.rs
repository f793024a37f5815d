//! The model's parts, and spectra that no genome gives. Simulated reads are in `tests/suite/profiles.rs`.

use super::*;
use crate::stats::skim::{Shared, Skim};

#[test]
fn a_stratum_has_the_mean_and_the_variance_that_it_is_given() {
    for (depth, dispersion) in [(0.01, 0.001), (0.7, 0.3), (30.0, 0.0005), (400.0, 2.0)] {
        let mut rows = vec![0.0; 1000];
        let kmers = Stratum { kmers: 1e9, depth }.spread(dispersion, &mut rows);
        let mean_of =
            |of: &dyn Fn(f64) -> f64| (0..).zip(&rows).map(|(x, row)| of(x.into()) * row).sum::<f64>() / kmers;
        assert!((kmers / 1e9 - 1.0).abs() < 1e-6);
        assert!((mean_of(&|count| count) / depth - 1.0).abs() < 1e-6);
        assert!((mean_of(&|count| (count - depth).powi(2)) / (depth * (1.0 + dispersion)) - 1.0).abs() < 1e-6);
    }
}

#[test]
fn any_spectrum_gives_finite_figures_or_none_and_noise_is_never_trusted() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut fitted = 0;
    for round in 0..60 {
        let last_count = [3, 8, 40, u64::MAX][round % 4];
        let most_kmers = [1000, 1_000_000, u64::MAX][round % 3];
        let spectrum: Spectrum =
            (0..rng.usize(1..30)).map(|_| (rng.u64(1..=last_count), rng.u64(..most_kmers))).collect();
        let Verdict::Reads(profile) = Survey::exact(&spectrum, 31).verdict() else { continue };
        fitted += 1;
        assert!((profile.coverage + profile.genome_size + profile.repeat_fraction).is_finite(), "{spectrum:?}");
        assert!(most_kmers <= 1000 || !profile.doubts.is_empty(), "{spectrum:?}");
        let skim = Skim::of_reads(&profile);
        for other in [&Skim::of_assembly(1000), &skim] {
            let distance = skim.distance(other, Shared { kmers: 500, surplus: 9000 }, 31).distance;
            assert!((0.0..=1.0).contains(&distance), "{spectrum:?}");
        }
    }
    assert!(fitted > 10);
}

#[test]
fn real_assemblies_are_not_taken_for_reads() {
    // About the first four rows of three bacteria, P. falciparum and human X, and a fifth that stands for the rest.
    for rows in [
        [4_530_168, 13_000, 6772, 1576, 11_000],
        [1_645_706, 31_120, 368, 214, 100],
        [4_014_868, 67_732, 1888, 3636, 8000],
        [20_544_608, 357_504, 97_728, 48_032, 120_000],
        [58_197_056, 1_079_040, 278_784, 129_600, 400_000],
    ] {
        assert!(!(1..).zip(rows).collect::<Spectrum>().looks_like_reads(), "{rows:?}");
    }
}

#[test]
fn an_uneven_depth_does_not_make_a_diploid_a_haploid_of_twice_the_size() {
    // As with a bias for some bases, a third of the genome each is read at 85%, 100% and 115% of the mean depth.
    for heterozygous_share in [0.0, 0.1, 0.3, 0.5] {
        let mut rows = vec![0.0; 400];
        for depth in [34.0, 40.0, 46.0] {
            Stratum { kmers: 1e7 * (1.0 - heterozygous_share), depth }.spread(0.3, &mut rows);
            Stratum { kmers: 2e7 * heterozygous_share, depth: depth / 2.0 }.spread(0.3, &mut rows);
            Stratum { kmers: 1e9, depth: 0.03 }.spread(0.1, &mut rows);
        }
        let spectrum: Spectrum = (0..).zip(rows.into_iter().map(|kmers| kmers as u64)).collect();
        let verdict = Survey::exact(&spectrum, 31).verdict();
        let profile = verdict.profile().unwrap();
        assert!((profile.genome_size / 3e7 - 1.0).abs() < 0.03, "{heterozygous_share}: {}", profile.genome_size);
        let found_share = 1.0 - (1.0 - profile.heterozygosity.unwrap()).powi(31);
        assert!((found_share - heterozygous_share).abs() < 0.03, "{heterozygous_share}: {found_share}");
    }
}
