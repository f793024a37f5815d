//! `obi-stitch` gives the graph of all the k-mers, and the same bytes by every route.

use crate::fixtures::FOLDER;
use crate::reference::*;
use crate::shell::{Dir, rows};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

/// Reads, with cycles, hairpins and palindromes on their own.
fn tangle(rng: &mut Rng, k: usize) -> Vec<String> {
    let source = genome(rng, if k < 7 { 80 } else { 2000 });
    let mut sequences = reads(rng, &source, if k < 7 { 1 } else { 60 });
    sequences.push(source);
    for length in [1, 2, 5, k, 3 * k, 400].into_iter().filter(|_| k >= 7) {
        let arm = random(rng, k / 2 + length - 1);
        sequences.push(random(rng, length).repeat(k / length + 3));
        sequences.push(arm.clone() + &reverse_complement(&arm));
    }
    sequences
}

/// A path and a cycle that are far longer than one record can be, and a short tangle.
fn long_unitigs(rng: &mut Rng, k: usize, length: usize) -> Vec<String> {
    let cycle = random(rng, length);
    [vec![random(rng, length), cycle.clone() + &cycle[..k + 100]], tangle(rng, k)].concat()
}

struct Record<'a> {
    tags: Vec<&'a str>,
    bases: &'a str,
}

/// The records of a FASTA file, which must be numbered from 0.
fn records(fasta: &str) -> Vec<Record<'_>> {
    let lines: Vec<_> = fasta.lines().collect();
    let mut records = Vec::new();
    for pair in lines.chunks(2) {
        let mut tags = pair[0].split(' ');
        assert_eq!(tags.next().unwrap(), format!(">{}", records.len()));
        records.push(Record { tags: tags.collect(), bases: pair[1] });
    }
    records
}

/// Each sequence with its length and counts, in no order of the file's.
fn unordered(fasta: &str) -> Vec<(&str, String)> {
    let mut all: Vec<_> = records(fasta).iter().map(|record| (record.bases, record.tags[..3].join(" "))).collect();
    all.sort();
    all
}

/// Runs every step as one job per partition or range, and leaves the last step's files in `last/`.
fn fan_out(input: &str, p: usize, rounds: usize, flags: &str) -> String {
    format!(
        "rm -rf step* last
        for part in {input}/*; do obi-stitch --partial $part {flags} -o step0/$(basename $part)/; done
        for step in $(seq 0 {rounds}); do
            for range in $(seq -f %05g 0 {}); do
                obi-stitch --partial step$step/*/part_$range.* {flags} -o step$((step + 1))/$range/
            done
        done
        mv step{} last",
        (1 << p) - 1,
        rounds + 1
    )
}

#[test]
fn the_unitigs_at_any_p_are_those_of_one_partition_from_any_input() {
    let mut rng = Rng::with_seed(30);
    for round in 0..40 {
        let dir = Dir::new();
        let (k, m) = if round == 8 { (9, 9) } else { scheme(&mut rng, round) };
        let build = format!("obi-build in.fa -k {k} --min-count {}", 1 + round % 5 / 4);
        dir.write("in.fa", fasta(&tangle(&mut rng, k)));
        let expected = dir.run(&format!("{build} -p 0 --until unitig | obi-dump --format fasta"));
        let found = dir.run(&format!("{build} -m {m} -p {} --until compact | obi-stitch", round % 5));
        assert_eq!(unordered(&found), unordered(&expected), "k={k} m={m}");
        let other = ["--until unitig", "--evidence dense", "--evidence exact"][round % 3];
        assert_eq!(dir.run(&format!("{build} -p {} {other} | obi-stitch -t 1", round % 4)), found, "k={k} {other}");
    }
}

#[test]
fn a_long_path_and_a_long_cycle_come_out_whole() {
    let mut rng = Rng::with_seed(31);
    for (k, m, length) in [(31, 15, 700_000), (63, 1, 30_000), (32, 21, 100_000)] {
        let dir = Dir::new();
        dir.write("in.fa", fasta(&long_unitigs(&mut rng, k, length)));
        let expected = dir.run(&format!("obi-build in.fa -k {k} -p 0 --until unitig | obi-dump --format fasta"));
        dir.run(&format!("obi-build in.fa -k {k} -m {m} -p 1 --until compact -o cmp/"));
        let found = dir.run("obi-stitch cmp");
        assert!(unordered(&found) == unordered(&expected), "k={k}");
        assert_eq!(records(&found).iter().filter(|record| record.bases.len() >= length).count(), 2);
        assert!(dir.run(&(fan_out("cmp", 1, 2, "") + "; obi-stitch last/*")) == found, "k={k}");
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bytes() {
    let mut rng = Rng::with_seed(38);
    for (k, m) in [(31, 15), (14, 11), (21, 21), (45, 17)] {
        let dir = Dir::new();
        let source = genome(&mut rng, 300_000);
        dir.write("in.fa", fasta(&[reads(&mut rng, &source, 1000), vec![source]].concat()));
        let expected = dir.run(&format!("obi-build in.fa -k {k} -p 0 --until unitig | obi-dump --format fasta"));
        dir.run(&format!("obi-build in.fa -k {k} -m {m} --until compact -o cmp"));
        let found = dir.run("obi-stitch cmp -t 1");
        assert!(unordered(&found) == unordered(&expected), "k={k}");
        // More threads make wider waves, and so carry fewer patches.
        for threads in [5, 12, 40] {
            assert!(dir.run(&format!("obi-stitch cmp -t {threads} --memory 4G")) == found, "k={k} -t {threads}");
        }
    }
}

#[test]
fn counts_of_any_size_add_up_exactly() {
    let mut rng = Rng::with_seed(39);
    for (k, bits, is_uniform) in [(31, 26, true), (31, 27, true), (31, 62, true), (31, 30, false), (63, 62, false)] {
        let dir = Dir::new();
        let mut kmers = count(&tangle(&mut rng, k), k);
        for count in kmers.values_mut() {
            *count = if is_uniform { (1 << bits) - 1 } else { rng.u64(1..1 << bits) };
        }
        dir.write("counts.txt", kmers.iter().map(|(kmer, count)| format!("{kmer} {count}\n")).collect::<String>());
        let found = dir.run("obi-import counts.txt | obi-stitch");
        let records = records(&found);
        assert_eq!(records.iter().map(|record| record.bases.len() + 1 - k).sum::<usize>(), kmers.len());
        for record in records {
            let sum: u128 = count(&[record.bases], k).keys().map(|kmer| u128::from(kmers[kmer])).sum();
            assert_eq!(record.tags[1], format!("KC:i:{sum}"), "k={k}, {bits} bits");
        }
    }
}

#[test]
fn the_links_are_every_overlap_of_two_unitigs() {
    let mut rng = Rng::with_seed(32);
    for k in [3, 4, 5, 8, 21, 40] {
        let dir = Dir::new();
        dir.write("in.fa", fasta(&tangle(&mut rng, k)));
        let fasta = dir.run(&format!("obi-build in.fa -k {k} -p 2 -o in.obi; obi-stitch in.obi --links"));
        let records = records(&fasta);
        let mut strands = Vec::new();
        let mut tagged = Vec::new();
        for (number, record) in records.iter().enumerate() {
            strands.push((number, "+", record.bases.to_owned()));
            strands.push((number, "-", reverse_complement(record.bases)));
            for tag in &record.tags[3..] {
                let ["L", sign, to, to_sign] = tag.split(':').collect::<Vec<_>>()[..] else { panic!("{tag}") };
                tagged.push((number, sign, to.parse().unwrap(), to_sign));
            }
        }
        let pairs = strands.iter().flat_map(|a| strands.iter().map(move |b| (a, b)));
        let expected: BTreeSet<_> =
            pairs.filter(|(a, b)| a.2.ends_with(&b.2[..k - 1])).map(|(a, b)| (a.0, a.1, b.0, b.1)).collect();
        tagged.sort();
        assert!(!tagged.is_empty() && tagged.iter().eq(&expected), "k={k}");

        let gfa = dir.run("obi-stitch in.obi --format gfa");
        let lines = rows(&gfa);
        assert_eq!(lines[0], ["H", "VN:Z:1.0"]);
        let segments = lines.iter().filter(|line| line[0] == "S").map(|line| (line[2], &line[3..]));
        assert!(segments.eq(records.iter().map(|record| (record.bases, &record.tags[..3]))), "k={k}");
        let flip = |sign| if sign == "+" { "-" } else { "+" };
        let one_way = |(a, a_sign, b, b_sign)| (a, a_sign, b, b_sign).min((b, flip(b_sign), a, flip(a_sign)));
        let links = lines.iter().filter(|line| line[0] == "L" && line[5] == format!("{}M", k - 1));
        let mut found: Vec<_> =
            links.map(|line| one_way((line[1].parse().unwrap(), line[2], line[3].parse().unwrap(), line[4]))).collect();
        found.sort();
        assert!(found.into_iter().eq(expected.into_iter().map(one_way).collect::<BTreeSet<_>>()), "k={k}");
    }
}

/// The ends that any set of strings with these k-mers must leave loose, for an odd k.
fn loose_ends(kmers: &Counts) -> usize {
    let mut arriving = BTreeMap::<String, usize>::new();
    for outward in kmers.keys().flat_map(|kmer| [kmer.clone(), reverse_complement(kmer)]) {
        *arriving.entry(outward[1..].to_owned()).or_default() += 1;
    }
    let loose = |(node, &ends): (&String, &usize)| match reverse_complement(node) {
        other if other == *node => ends % 2,
        other => ends.saturating_sub(arriving.get(&other).copied().unwrap_or(0)),
    };
    arriving.iter().map(loose).sum()
}

#[test]
fn simplitigs_hold_each_kmer_once_and_end_only_where_they_must_or_as_cycles() {
    let mut rng = Rng::with_seed(33);
    for round in 0..20 {
        let dir = Dir::new();
        let (k, m) = scheme(&mut rng, round);
        let sequences = tangle(&mut rng, k);
        let kmers = count(&sequences, k);
        dir.write("in.fa", fasta(&sequences));
        let stitch = |flags: &str| dir.run(&format!("obi-build in.fa -k {k} {flags} | obi-stitch --format simplitigs"));
        let found = stitch(&format!("-m {m} -p 3 --until compact"));
        assert_eq!(found, stitch("-p 0 --until unitig"), "k={k} m={m}");
        let strings: Vec<_> = records(&found).iter().map(|record| record.bases).collect();
        assert!(count(&strings, k).into_iter().eq(kmers.keys().map(|kmer| (kmer.clone(), 1))), "k={k}");
        for record in records(&found) {
            let sum: u64 = count(&[record.bases], k).keys().map(|kmer| kmers[kmer]).sum();
            assert_eq!(record.tags[1], format!("KC:i:{sum}"));
        }
        let paths = strings.iter().filter(|bases| !bases.ends_with(&bases[..k - 1])).count();
        assert!(k % 2 == 0 || 2 * paths == loose_ends(&kmers), "k={k}");
    }
}

#[test]
fn each_kmer_has_the_set_of_the_samples_that_hold_it() {
    let mut rng = Rng::with_seed(34);
    for (k, format) in [(31, "fasta"), (40, "fasta"), (6, "fasta"), (21, "simplitigs")] {
        let dir = Dir::new();
        let shared = long_unitigs(&mut rng, k, 20_000);
        let mut samples = vec![count(&shared, k)];
        dir.write("s0.fa", fasta(&shared));
        for sample in 1..10 {
            let mut parts = Vec::new();
            for _ in 0..150 {
                let source = &shared[rng.usize(..3)];
                let start = rng.usize(..=source.len());
                parts.push(&source[start..source.len().min(start + rng.usize(..200))]);
            }
            samples.push(count(&parts, k));
            dir.write(&format!("s{sample}.fa"), fasta(&parts));
        }
        dir.run(&format!(
            "for s in s?.fa; do obi-build $s -k {k} -p 2 -o ${{s%.fa}}.obi; done; obi-merge s?.obi -o all"
        ));
        let found = dir.run(&format!("obi-stitch all --format {format} --samples sets.tsv"));
        assert!(dir.run(&format!("obi-stitch all --format {format} --samples again.tsv -t 1")) == found);
        dir.assert_same("sets.tsv", "again.tsv");
        let table = dir.run("cat sets.tsv");
        let table = rows(&table);
        assert_eq!(table[0].join(" "), "set s0 s1 s2 s3 s4 s5 s6 s7 s8 s9");
        assert_eq!(table.iter().map(|row| &row[1..]).collect::<BTreeSet<_>>().len(), table.len());
        for record in records(&found) {
            let runs = record.tags[3].strip_prefix("sr:Z:").unwrap().split(',').map(|run| run.split_once(':').unwrap());
            let runs: Vec<(usize, usize)> =
                runs.map(|(set, kmers)| (set.parse().unwrap(), kmers.parse().unwrap())).collect();
            assert!(runs.windows(2).all(|pair| pair[0].0 != pair[1].0));
            let sets: Vec<_> = runs.iter().flat_map(|&(set, kmers)| vec![set; kmers]).collect();
            assert_eq!(sets.len(), record.bases.len() + 1 - k);
            let mut sum = 0;
            for (kmer, set) in positions(record.bases, k).iter().flatten().map(|kmer| canonical(kmer)).zip(sets) {
                let members = samples.iter().map(|sample| if sample.contains_key(&kmer) { "1" } else { "0" });
                assert!(members.eq(table[set + 1][1..].iter().copied()), "k={k}: {kmer}");
                sum += samples.iter().filter_map(|sample| sample.get(&kmer)).sum::<u64>();
            }
            assert_eq!(record.tags[1], format!("KC:i:{sum}"));
        }
    }
}

#[test]
fn jobs_per_range_give_the_bytes_of_one_job_after_any_number_of_rounds() {
    let mut rng = Rng::with_seed(35);
    for (round, format) in ["fasta", "gfa", "simplitigs"].into_iter().cycle().take(6).enumerate() {
        let dir = Dir::new();
        let (k, m) = scheme(&mut rng, round);
        let p = (round + 2) % 3;
        let until = ["compact", "unitig", "mphf"][round / 2];
        dir.write("in.fa", fasta(&tangle(&mut rng, k)));
        dir.run(&format!("obi-build in.fa -k {k} -m {m} -p {p} --until {until} -o parts/"));
        let flags = format!("--format {format}");
        let expected = dir.run(&format!("obi-stitch parts {flags}"));
        assert_eq!(
            dir.run(&format!("{}; obi-stitch last/* {flags}", fan_out("parts", p, round % 4, &flags))),
            expected
        );
        assert_eq!(dir.run(&format!("obi-stitch step0/* {flags}")), expected);
        let step = format!("obi-stitch --partial {flags}");
        assert_eq!(dir.run(&format!("{step} parts | {step} | {step} | obi-stitch {flags}")), expected);
    }
}

#[test]
fn a_missing_repeated_or_foreign_file_is_refused_by_name() {
    let dir = Dir::new();
    for (until, extension) in [("compact", "cmp"), ("unitig", "utg"), ("mphf", "obi")] {
        dir.run(&format!("obi-build test-data/lambda.fa -p 2 --until {until} -o {extension}/"));
        dir.run(&format!("obi-build test-data/genomes -p 2 --until {until} -o other_{extension}/"));
        let three = format!("obi-stitch -o out {extension}/part_0000[013].*");
        dir.fails(&three, 1, &["partition 2 of 4 is missing"]);
        dir.fails(&format!("{three} {extension}/part_00001.*"), 1, &["partition 1 is repeated", "part_00001"]);
        dir.fails(&format!("{three} other_{extension}/part_00002.*"), 1, &["dataset", "other_"]);
    }
    dir.run(&format!("{}; mv step0 foreign", fan_out("other_cmp", 2, 0, "")));
    dir.run(&fan_out("cmp", 2, 1, ""));
    let cut = "obi-stitch --partial -o out step0/part_0000[013].cmp/part_00001.frg";
    dir.fails(cut, 1, &["part_00001.frg of the job for partition 2 is missing"]);
    dir.fails(&format!("{cut} step0/*/part_00001.frg"), 1, &["repeated", "part_00000.cmp/part_00001.frg"]);
    dir.fails(&format!("{cut} foreign/part_00002.cmp/part_00001.frg"), 1, &["dataset", "foreign"]);
    dir.fails("obi-stitch -o out last/0000[012]", 1, &["of the job for range 3 is missing"]);
    dir.fails("obi-stitch -o out last/*/part_0000[012].pat", 1, &["partition 3 of 4 is missing"]);
    dir.fails("obi-stitch -o out last/0000[012] step1/00003", 1, &["different steps", "step1/00003"]);
    dir.fails("obi-stitch -o out last/* --format simplitigs", 1, &["another --format"]);
    dir.fails("obi-build test-data/lambda.fa --evidence approx | obi-stitch -o out", 1, &["approx"]);
    dir.fails("obi-build test-data/lambda.fa --until count -o cnt; obi-stitch cnt -o out", 1, &["cnt", ".cmp"]);
    dir.fails("obi-stitch cmp --samples sets -o out", 2, &["needs an index"]);
    dir.fails("obi-stitch cmp --links --format simplitigs -o out", 2, &["--links"]);
    dir.fails("cat cmp/* | head -c 9000 | obi-stitch -o out", 1, &["standard input"]);
    assert!(!dir.path("out").exists() && !dir.path("sets").exists());
}

#[test]
fn a_compressed_output_has_the_same_text_and_does_not_depend_on_the_threads() {
    let dir = Dir::new();
    dir.write("in.fa", fasta(&[random(&mut Rng::with_seed(36), 2_500_000)]));
    dir.run("obi-build in.fa --until compact -o cmp; obi-build in.fa --min-count 9 --until compact -o empty");
    for input in ["cmp", "empty"] {
        dir.run(&format!("for o in 1.gz 1.zst 3.gz 3.zst 2.fa; do obi-stitch {input} -t ${{o%.*}} -o $o; done"));
        dir.run("cmp 1.gz 3.gz; cmp 1.zst 3.zst; gzip -dc 1.gz | cmp - 2.fa");
        assert!(zstd::decode_all(&dir.read("1.zst")[..]).unwrap() == dir.read("2.fa"));
        assert_eq!(dir.read("2.fa").is_empty(), input == "empty");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_least_budget_is_kept_and_gives_the_same_bytes_and_a_smaller_one_is_refused() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(37);
    let source = random(&mut rng, 6_000_000);
    let sequences = [reads(&mut rng, &source[..1_000_000], 20_000), one_minimizer(&mut rng, 3000), vec![source]];
    dir.write("in.fa", fasta(&sequences.concat()));
    dir.run("obi-build in.fa --until compact -o cmp; obi-stitch --partial cmp | obi-stitch --partial -o pat");
    for input in ["cmp", "pat"] {
        let stitch = format!("obi-stitch {input} --links -t 2");
        let plan = dir.run_json(&format!("{stitch} --memory 1G --plan -o unwritten"));
        let peak = |flags: &str| {
            dir.run(&format!("{stitch} {flags} --report report.json"));
            dir.json("report.json")["memory"]["measured_bytes"].as_u64().unwrap()
        };
        let roomy_peak = peak("--memory 1G -o roomy");
        assert!(roomy_peak <= plan["peak_bytes"].as_u64().unwrap(), "{input}: {roomy_peak} for {plan}");
        let refusal = dir.fails(&format!("{stitch} --memory 20M -o unwritten"), 3, &["too small"]);
        let advised: u64 = refusal.split("--memory ").nth(1).unwrap().trim_end().trim_end_matches('M').parse().unwrap();
        assert_eq!(advised, plan["least_budget_bytes"].as_u64().unwrap().div_ceil(1 << 20));
        assert!(peak(&format!("--memory {advised}M -o tight")) <= advised << 20, "{input}");
        dir.assert_same("roomy", "tight");
    }
    assert!(!dir.path("unwritten").exists());
}

#[test]
#[cfg(target_os = "linux")]
fn the_plan_allows_for_the_branches_that_a_short_k_makes_by_chance() {
    let dir = Dir::new();
    dir.write("in.fa", fasta(&[random(&mut Rng::with_seed(40), 1_000_000)]));
    for k in [11, 12, 13] {
        dir.run(&format!("obi-build in.fa -k {k} --until compact -o cmp{k}"));
        for (flags, resource) in [("--memory 2G", "memory"), ("--memory 48M -t 1", "temp_disk")] {
            dir.run(&format!("obi-stitch cmp{k} --links {flags} --report report.json -o /dev/null"));
            let report = dir.json("report.json");
            let bytes = |kind: &str| report[resource][kind].as_u64().unwrap();
            assert!(bytes("measured_bytes") <= bytes("predicted_bytes"), "k={k}: {report}");
        }
    }
}

#[test]
fn the_stored_files_of_a_stitch_hold_the_kmers_that_they_were_made_from() {
    let dir = Dir::new();
    let source = std::fs::read_to_string(format!("{FOLDER}/reads.fa")).unwrap();
    let kmers = count(&source.lines().skip(1).step_by(2).collect::<Vec<_>>(), 21);
    let expected = dir.run(&format!("obi-stitch {FOLDER}/v1/reads.cmp"));
    let unitigs: Vec<_> = records(&expected).iter().map(|record| record.bases).collect();
    assert!(count(&unitigs, 21).keys().eq(kmers.keys()));
    for file in ["reads.frg", "reads.pat"] {
        dir.run(&format!("obi-info --verify {FOLDER}/v2/{file}"));
        assert_eq!(dir.run(&format!("obi-stitch {FOLDER}/v2/{file}")), expected);
        assert_eq!(dir.run(&format!("obi-stitch --partial {FOLDER}/v2/{file} | obi-stitch")), expected);
    }
}
