//! A query that meets damage in its index ends with the one-line error.

use crate::reference::{fasta, random};
use crate::shell::Dir;
use fastrand::Rng;
use obi::engine::Job;
use obi::index::set::PartitionSet;
use obi::runtime::Resources;
use obi::search::query::{Filter, Pairing, Query, ResultFormat};
use obi::seqio::Input;

/// Each kind of index, as a command that writes it.
const KINDS: [&str; 7] = [
    "obi-build a.fa -p 2",
    "obi-build a.fa -p 2 -k 47",
    "obi-build a.fa -p 2 --evidence exact",
    "obi-build a.fa -p 2 --evidence approx",
    "obi-build a.fa -p 2 --evidence approx --window 3",
    "obi-merge a.obi b.obi",
    "obi-merge a.obi b.obi --flatten --no-counts",
];

/// Two small genomes, and queries of them: `short.fa` has reads, and `long.fa` a record that is scanned in many parts.
fn genomes() -> Dir {
    let mut rng = Rng::with_seed(1);
    let [first, second] = [20_000, 5000].map(|length| random(&mut rng, length));
    let dir = Dir::with(&[("a.fa", &fasta(&[&first])), ("b.fa", &fasta(&[&second]))]);
    let both = first + &second;
    dir.write("short.fa", fasta(&(0..both.len() - 150).step_by(80).map(|at| &both[at..at + 150]).collect::<Vec<_>>()));
    // A full part and then a short one, in which the positions of the first lie far out of range.
    dir.write("long.fa", fasta(&["N".repeat(2_000_000) + &both + &"N".repeat(100_000) + &both]));
    dir.run("obi-build a.fa -p 2 -o a.obi; obi-build b.fa -p 2 -o b.obi");
    dir
}

fn damage(dir: &Dir, ninths: usize) {
    let mut bytes = dir.read("whole");
    let at = bytes.len() * ninths / 9;
    bytes[at..at + 8].iter_mut().for_each(|byte| *byte ^= 0xa5);
    dir.write("damaged", bytes);
}

#[test]
fn damage_in_any_kind_of_index_is_one_line_and_exit_1() {
    let dir = genomes();
    for kind in KINDS {
        dir.run(&format!("{kind} -o whole"));
        for ninths in [2, 5, 7] {
            damage(&dir, ninths);
            for query in ["long.fa -t 1", "long.fa -t 3", "short.fa -t 1 --format kmers", "short.fa -t 3"] {
                let message = dir.fails(&format!("obi-query -i damaged {query} -o out # {kind}"), 1, &["damaged: "]);
                assert_eq!(message.lines().count(), 1, "{kind}: {message}");
            }
        }
    }
    assert!(!dir.path("out").exists());
}

#[test]
fn a_thread_that_met_damage_does_not_carry_it_into_its_next_chunk() {
    let dir = genomes();
    dir.run("cp a.obi whole");
    damage(&dir, 5);
    for threads in [1, 2, 5] {
        let query = Query {
            index: PartitionSet::open(&[dir.path("damaged")], true, &std::env::temp_dir()).unwrap().into(),
            inputs: Input::resolve(&[dir.path("short.fa"), dir.path("long.fa")], None).unwrap(),
            pairing: Pairing::Single,
            checks_names: true,
            format: ResultFormat::Tsv,
            detail: false,
            sample_bounds: Default::default(),
            table: Some(dir.path("out")),
            filter: Filter::default(),
            chunk_bytes: 300,
        };
        let error = query.run(&Resources { threads, ..Resources::default() }).err().unwrap();
        assert!(error.to_string().contains("damaged: "), "{error}");
    }
}
