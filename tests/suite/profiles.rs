//! The genome's profile from `obi-estimate`, against the truth of simulated reads.

use crate::shell::Dir;
use crate::simulation::{READ_BASES, genome, mutated, reads, with_duplicates};
use fastrand::Rng;
use serde_json::Value;

/// The JSON and the warnings.
fn estimate(reads: &[u8], flags: &str) -> (Value, String) {
    let dir = Dir::new();
    dir.write("reads.fa", reads);
    let output = dir.output(&format!("obi-estimate reads.fa {flags}"));
    (serde_json::from_slice(&output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

#[track_caller]
fn assert_near(estimate: &Value, key: &str, truth: f64, tolerance: f64) {
    let found = estimate[key].as_f64().unwrap_or(f64::NAN);
    assert!((found / truth - 1.0).abs() < tolerance, "{key} is {found}, not {truth}: {}", estimate["fit_reason"]);
}

#[test]
fn a_diploid_gives_its_size_heterozygosity_errors_and_repeats() {
    let mut rng = Rng::with_seed(1);
    let mut first = genome(&mut rng, 180_000);
    first.extend_from_within(..10_000);
    first.extend_from_within(..10_000);
    for (heterozygosity, error_rate) in [(0.003, 0.002), (0.01, 0.01), (0.03, 0.002)] {
        let second = mutated(&mut rng, &first, heterozygosity);
        let all = [&first, &second].map(|haplotype| reads(&mut rng, haplotype, 15.0, error_rate)).concat();
        for (reads, depth) in [(all.concat(), 30.0), (with_duplicates(&all), 36.0)] {
            let (estimate, warnings) = estimate(&reads, "");
            assert_eq!(
                (estimate["fit"].as_str(), estimate["ploidy"].as_u64(), &*warnings),
                (Some("good"), Some(2), ""),
                "{heterozygosity} at {depth}"
            );
            assert_near(&estimate, "genome_size", 200_000.0, 0.03);
            assert_near(&estimate, "base_coverage", depth, 0.03);
            assert_near(&estimate, "heterozygosity", heterozygosity, 0.2);
            assert_near(&estimate, "error_rate", error_rate, 0.1);
            assert_near(&estimate, "repeat_fraction", 0.15, 0.25);
        }
    }
}

#[test]
fn a_haploid_has_no_heterozygosity_and_its_organelle_counts_once() {
    let mut rng = Rng::with_seed(2);
    let [nucleus, organelle] = [200_000, 8000].map(|bases| genome(&mut rng, bases));
    let all = [reads(&mut rng, &nucleus, 20.0, 0.003), reads(&mut rng, &organelle, 500.0, 0.003)].concat().concat();
    let (found, _) = estimate(&all, "");
    assert_eq!((found["ploidy"].as_u64(), found["heterozygosity"].as_f64()), (Some(1), Some(0.0)));
    assert_near(&found, "genome_size", 208_000.0, 0.03);
    assert_near(&found, "organelle_size", 8000.0, 0.05);
    assert_eq!(estimate(&all, "--ploidy 2").0["ploidy"], 2);
}

#[test]
fn a_skim_gives_its_coverage_and_size_also_behind_an_organelle() {
    let mut rng = Rng::with_seed(3);
    let [nucleus, organelle] = [2_000_000, 16_000].map(|bases| genome(&mut rng, bases));
    for (depth, organelle_depth) in [(1.0, 0.0), (3.0, 0.0), (3.0, 1000.0)] {
        let all = [reads(&mut rng, &nucleus, depth, 0.002), reads(&mut rng, &organelle, organelle_depth, 0.002)];
        let (estimate, _) = estimate(&all.concat().concat(), "");
        assert_eq!(estimate["min_count"], 1);
        let dir = Dir::new();
        dir.write("reads.fa", all.concat().concat());
        assert_eq!(
            dir.run_json("obi-build reads.fa --min-count auto --until compact | obi-info --json")["min_count"],
            1
        );
        assert_near(&estimate, "genome_size", 2e6, 0.1);
        assert_near(&estimate, "coverage", depth * 120.0 / READ_BASES as f64 * 0.998f64.powi(31), 0.1);
        assert_eq!(estimate.get("heterozygosity"), None);
    }
}

#[test]
fn the_size_of_a_skim_allows_for_heterozygosity_and_so_does_its_error() {
    let mut rng = Rng::with_seed(5);
    let first = genome(&mut rng, 4_000_000);
    let second = mutated(&mut rng, &first, 0.01);
    for (depth, tolerance) in [(1.0, 0.12), (2.0, 0.06)] {
        let all = [&first, &second].map(|haplotype| reads(&mut rng, haplotype, depth / 2.0, 0.002)).concat().concat();
        let (found, _) = estimate(&all, "");
        assert_near(&found, "genome_size", 4e6, tolerance);
        assert_near(&found, "genome_size", 4e6, 2.0 * found["genome_size_error"].as_f64().unwrap() / 4e6);
        assert_eq!(found.get("ploidy"), None);
        // At 1× the heterozygosity would be little more than the usual one that the fit starts from.
        assert!(depth > 1.0 || estimate(&all, "--ploidy 2").0.get("heterozygosity").is_none());
    }
}

#[test]
fn duplicated_skims_and_mixtures_are_not_trusted() {
    let mut rng = Rng::with_seed(4);
    let large = genome(&mut rng, 2_000_000);
    let duplicated = with_duplicates(&reads(&mut rng, &large, 2.0, 0.002));
    let species = large.chunks(50_000).zip([12.0, 40.0, 55.0, 100.0]);
    let mixture: Vec<_> = species.flat_map(|(genome, depth)| reads(&mut rng, genome, depth, 0.002)).collect();
    for (reads, word) in [(duplicated, "duplicate"), (mixture.concat(), "mixture")] {
        let (estimate, warnings) = estimate(&reads, "");
        assert!(estimate["fit"] != "good" && estimate["fit_reason"].as_str().unwrap().contains(word), "{estimate}");
        assert_eq!(estimate.get("genome_size").is_some(), warnings.contains(word));
    }
}

#[test]
fn a_histogram_gives_rates_per_base_only_if_its_k_is_known() {
    let dir = Dir::new();
    dir.run("obi-build test-data/reads_?.fq.gz --spectrum reads.histo -o reads.obi");
    let from_reads = dir.run_json("obi-estimate test-data/reads_?.fq.gz");
    let with_k = dir.run_json("obi-estimate --histogram reads.histo -k 31");
    let without_k = dir.run_json("obi-estimate --histogram reads.histo");
    assert!(with_k["error_rate"].is_f64() && with_k["error_rate"] == from_reads["error_rate"]);
    assert_eq!((without_k.get("error_rate"), &without_k["genome_size"]), (None, &from_reads["genome_size"]));
}
