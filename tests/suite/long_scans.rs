//! Texts that are long enough for their super-k-mers to be looked up eight at a time.

use crate::container::resealed;
use crate::fixtures::FOLDER;
use crate::reference::*;
use crate::shell::{Dir, rows};
use fastrand::Rng;
use obi::Index;
use obi::index::scanner::{Found, Scanner};
use obi::index::set::PartitionSet;

const K: usize = 31;

/// A genome, and families of repeats that fill cells to every length and cut minimizers into every number of bands.
fn repeats(rng: &mut Rng, family_sizes: &[usize]) -> Vec<String> {
    let mut sequences = vec![genome(rng, 20_000)];
    for &copies in family_sizes {
        let repeat = random(rng, 70);
        let mut mutate = |base| if rng.u32(..14) == 0 { b"ACGT"[rng.usize(..4)] as char } else { base };
        sequences.extend((0..copies).map(|_| repeat.chars().map(&mut mutate).collect()));
    }
    sequences
}

#[test]
fn every_read_of_repeats_has_the_hits_and_the_mean_count_of_a_plain_lookup() {
    let mut rng = Rng::with_seed(1);
    let sequences = repeats(&mut rng, &[3, 8, 14, 20, 27, 34, 45, 90, 400, 6000]);
    let counts = count(&sequences, K);
    let queries = reads(&mut rng, &sequences.join("N"), 4000);
    let dir = Dir::with(&[("in.fa", &fasta(&sequences)), ("queries.fa", &fasta(&queries))]);
    let tally = |query: &String| {
        let found: Vec<u64> =
            positions(query, K).iter().flatten().filter_map(|kmer| counts.get(&canonical(kmer)).copied()).collect();
        (found.len(), found.iter().sum::<u64>() as f64 / found.len().max(1) as f64)
    };
    let expected: Vec<_> = queries.iter().map(tally).collect();
    // From one shard for all groups of probes, to several in each group and some that are empty.
    for flags in ["-p 0", "-p 5 --count-bits 1", "-p 9 --count-bits 4", "-p 12 --count-bits 7", "-p 2 --count-bits 20"]
    {
        let table = dir.run(&format!("obi-build in.fa {flags} -o index; obi-query -i index queries.fa | tail -n +2"));
        assert_eq!(rows(&table).len(), queries.len());
        for (row, &(hits, mean_count)) in rows(&table).iter().zip(&expected) {
            assert_eq!(row[3], hits.to_string(), "{flags}: {row:?}");
            assert!((row[5].parse::<f64>().unwrap() - mean_count).abs() < 1e-4, "{flags}: {row:?}");
        }
        dir.run("obi-query -i index queries.fa --format kmers > best");
        dir.run("OBI_SIMD=scalar obi-query -i index queries.fa --format kmers > scalar");
        dir.assert_same("best", "scalar");
    }
}

#[test]
fn hits_keep_their_places_in_a_text_of_any_length() {
    let known = random(&mut Rng::with_seed(2), 1000);
    let dir = Dir::with(&[("in.fa", &fasta(&[&known]))]);
    dir.run("obi-build in.fa -o index");
    let index = PartitionSet::open(&[dir.path("index")], true, &std::env::temp_dir()).unwrap();
    // A probe's tag has room for 2^24 positions.
    let starts = [0, 5_000_000, (1 << 24) - 70_000, (1 << 24) - 500, 20_000_000];
    let mut text = vec![b'N'; 20_001_000];
    for start in starts {
        text[start..][..known.len()].copy_from_slice(known.as_bytes());
    }
    let mut found = Vec::new();
    let mut take = |told: Found<'_, '_>| {
        let Found::Hits(hits) = told else { return };
        found.extend(hits.iter().flat_map(|hit| hit.origin()..hit.origin() + hit.kmers as usize));
    };
    Scanner::new(&index).scan(&text, 0..text.len(), &mut take).unwrap();
    found.sort_unstable();
    assert!(found.into_iter().eq(starts.into_iter().flat_map(|start| start..=start + known.len() - K)));
}

#[test]
fn evidence_of_version_1_is_found_in_a_merged_index_of_version_2() {
    let dir = Dir::new();
    dir.run(&format!(
        "head -n 2 {FOLDER}/crowded.fa | obi-build -p 0 --sample part | obi-merge {FOLDER}/v1/crowded.obi - -o merged"
    ));
    let table = dir.run(&format!("obi-query -i merged {FOLDER}/crowded.fa | tail -n +2"));
    assert!(!table.is_empty() && rows(&table).iter().all(|row| row[2] == row[3] && row[2] != "0"), "{table}");
}

#[test]
fn damage_behind_valid_checksums_never_panics_in_a_long_scan() {
    let mut rng = Rng::with_seed(3);
    let mut sequences = repeats(&mut rng, &[20, 45, 400]);
    sequences[0].truncate(500);
    let dir = Dir::with(&[("in.fa", &fasta(&sequences))]);
    dir.run("obi-build in.fa -p 0 -o index");
    let whole = dir.read("index");
    let text = sequences.join("N");
    let counts_in = |name: &str| Index::open(dir.path(name))?.counts(text.as_bytes());
    let sound = counts_in("index").unwrap();
    let mut changed_answers = 0;
    for round in 0..400 {
        // The numbers and the directory at the start of a shard decide the most.
        let reach = [400, 2000, usize::MAX][round % 3];
        let changes: Vec<_> = (0..rng.usize(1..6)).map(|_| (rng.usize(..reach), rng.u8(1..))).collect();
        let name = format!("damaged{round}");
        dir.write(&name, resealed(&whole, &changes).0);
        changed_answers += usize::from(counts_in(&name).is_ok_and(|counts| counts != sound));
    }
    assert!(changed_answers > 100, "{changed_answers}");
}
