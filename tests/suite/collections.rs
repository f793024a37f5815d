//! Indexes of many related samples: built in one run, stored, queried and compared, against naive sets.

use crate::fixtures::FOLDER;
use crate::reference::*;
use crate::shell::{Dir, rows};
use fastrand::Rng;
use std::collections::BTreeMap;

/// Strains that descend from one genome, in random order.
fn strains(rng: &mut Rng, count: usize, length: usize) -> Vec<String> {
    let mut strains = vec![genome(rng, length)];
    while strains.len() < count {
        let mut child = rng.choice(&strains).unwrap().clone();
        for _ in 0..rng.usize(..4) {
            let place = rng.usize(..child.len());
            child.replace_range(place..=place, &random(rng, 1));
        }
        strains.push(child);
    }
    rng.shuffle(&mut strains);
    strains
}

/// The count of each k-mer in each sample that has it.
fn matrix(samples: &[Counts]) -> BTreeMap<&str, Vec<u64>> {
    let mut matrix = BTreeMap::new();
    for (sample, counts) in samples.iter().enumerate() {
        for (kmer, &count) in counts {
            matrix.entry(kmer.as_str()).or_insert_with(|| vec![0; samples.len()])[sample] = count;
        }
    }
    matrix
}

#[track_caller]
fn assert_holds(dir: &Dir, index: &str, names: &[String], samples: &[Counts]) {
    let text = dir.run(&format!("obi-info --verify --whole {index} >/dev/null; obi-dump {index}"));
    let table = rows(&text);
    assert_eq!(table[0][1..], *names);
    let found = table[1..].iter().map(|row| (row[0], row[1..].iter().map(|cell| cell.parse().unwrap()).collect()));
    assert!(found.collect::<BTreeMap<_, Vec<u64>>>() == matrix(samples), "{index}");
    assert_eq!(table.len() - 1, matrix(samples).len());
}

fn numbered_names(samples: usize) -> Vec<String> {
    (0..samples).map(|number| format!("s{number}")).collect()
}

/// Builds `all.obi` of one record per strain, and gives each strain's counts.
fn index_of_strains(dir: &Dir, strains: &[String], keeps_counts: bool, flags: &str) -> Vec<Counts> {
    dir.write("strains.fa", fasta(strains));
    let counts_flag = if keeps_counts { "" } else { "--no-counts" };
    dir.run(&format!("obi-build strains.fa --sample-per record -k 21 {counts_flag} {flags} -o all.obi"));
    let counts =
        |strain| count(&[strain], 21).into_iter().map(|(kmer, count)| (kmer, if keeps_counts { count } else { 1 }));
    strains.iter().map(|strain| counts(strain).collect()).collect()
}

#[test]
fn one_run_gives_the_bytes_of_merged_single_builds_and_each_samples_own_counts() {
    let mut rng = Rng::with_seed(180);
    for round in 0..9 {
        let dir = Dir::new();
        let (k, m) = scheme(&mut rng, round);
        let bounds = [1..=u64::MAX, 2..=u64::MAX, 1..=2][round % 3].clone();
        let keeps_counts = round % 4 != 1;
        let mut samples = Vec::new();
        for (number, strain) in strains(&mut rng, 5, 1200).iter().enumerate() {
            let sequences = if number % 2 == 0 { vec![strain.clone()] } else { reads(&mut rng, strain, 12 * number) };
            dir.write(&format!("in/s{number}.fa"), fasta(&sequences));
            let kept = count(&sequences, k).into_iter().filter(|(_, count)| bounds.contains(count));
            samples.push(kept.map(|(kmer, count)| (kmer, if keeps_counts { count } else { 1 })).collect());
        }
        let flags = format!(
            "-k {k} -m {m} -p {} --evidence {} --min-count {} --max-count {} {}",
            [0, 2, 11][round / 3],
            ["dense", "exact"][round % 2],
            bounds.start(),
            bounds.end(),
            if keeps_counts { "" } else { "--no-counts" }
        );
        dir.run(&format!(
            "for n in 0 1 2 3 4; do obi-build in/s$n.fa {flags} -o s$n.obi; done
             ls s?.obi | obi-merge --inputs-from - --flatten | cat > merged.obi
             obi-build in --sample-per file {flags} -t 3 | cmp - merged.obi
             # A pipe's size is not known, so its sample is counted on its own.
             mkfifo s1; cat in/s1.fa > s1 &
             obi-build in/s0.fa s1 in/s[234].fa --sample-per file {flags} -t 1 --memory 48M | cmp - merged.obi"
        ));
        assert_holds(&dir, "merged.obi", &numbered_names(5), &samples);
    }
}

#[test]
fn a_sheet_gives_each_sample_its_lanes_its_counts_and_its_own_threshold() {
    let dir = Dir::new();
    dir.write(
        "sheets/all.csv",
        "Sample;fastq_1;fastq_2;counts\r\nbee;../test-data/reads_1.fq.gz;;\r\nphage;;;phage.tsv\r\n\
         bee;../test-data/reads_2.fq.gz;;\r\n",
    );
    dir.run(
        "obi-build test-data/lambda.fa | obi-dump > sheets/phage.tsv
         for least in 1 auto; do
           obi-build test-data/reads_?.fq.gz --min-count $least -o bee.obi
           obi-import sheets/phage.tsv --min-count $least -o phage.obi
           obi-build --samples sheets/all.csv --min-count $least | cmp - <(obi-merge --flatten bee.obi phage.obi)
         done",
    );
    dir.fails("obi-build --samples sheets/all.csv -k 21 -o out", 2, &["phage.tsv", "k = 31"]);
}

#[test]
fn a_repeated_name_is_refused_and_an_empty_sample_is_named() {
    let dir = Dir::with(&[
        ("a/x.fa", ">r\nACGT\n"),
        ("b/x.fq.gz", "never read"),
        ("twice.fa", ">r one\nA\n>q\nC\n>r two\nG\n"),
    ]);
    dir.fails("obi-build a b --sample-per file -o out", 1, &["a/x.fa", "b/x.fq.gz", "\"x\""]);
    dir.fails("obi-build twice.fa --sample-per record -o out", 1, &["twice.fa", "record 3", "\"r\""]);
    dir.fails("obi-build /dev/null --sample-per record -o out", 1, &["no record"]);
    for flags in ["--until count", "--sample y", "--evidence approx", "--spectrum s", "--samples s.csv"] {
        dir.fails(&format!("obi-build a --sample-per file {flags} -o out"), 2, &[flags.split(' ').next().unwrap()]);
    }
    assert!(!dir.path("out").exists());
    dir.fails(
        "obi-build a test-data/lambda.fa --sample-per file -p auto -o out",
        0,
        &["\"x\" has no 31-mers", "chose 0"],
    );
}

#[test]
fn hundreds_of_strains_keep_their_counts_through_every_route() {
    let mut rng = Rng::with_seed(181);
    for (samples, keeps_counts) in [(64, true), (65, false), (300, true)] {
        let dir = Dir::new();
        let counts = index_of_strains(&dir, &strains(&mut rng, samples, 500), keeps_counts, "-p 1");
        let names = numbered_names(samples);
        assert_holds(&dir, "all.obi", &names, &counts);
        dir.write("first.txt", names[..samples - 3].join("\r\n"));
        dir.run("obi-select -i all.obi --keep-from first.txt -o a.obi; obi-select -i all.obi --drop-from first.txt -o b.obi");
        assert_holds(&dir, "a.obi", &names[..samples - 3], &counts[..samples - 3]);
        for flags in ["", "--flatten", "-p 3"] {
            dir.run(&format!("obi-merge a.obi b.obi {flags} -o again.obi"));
            assert_holds(&dir, "again.obi", &names, &counts);
        }
    }
}

#[test]
fn a_bin_that_must_be_divided_gives_the_same_bytes() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(182);
    let crowded = one_minimizer(&mut rng, 500).join("N") + "N" + &random(&mut rng, 3000);
    dir.write("in.fa", fasta(&vec![crowded; 280]));
    dir.run(
        "obi-build in.fa --sample-per record -p 0 -t 2 -o all.obi
         obi-build in.fa --sample-per record -p 11 | obi-merge - -p 0 | obi-dump | sort | cmp - <(obi-dump all.obi | sort)",
    );
    let table = dir.run("head -n 2 in.fa | obi-query -i all.obi --min-sample-fraction 1");
    assert_eq!(rows(&table)[1][6].split(',').count(), 280);
}

#[test]
fn queries_list_the_samples_within_the_bounds_and_print_a_matrix() {
    let mut rng = Rng::with_seed(183);
    for (samples, keeps_counts) in [(9, true), (150, false), (150, true)] {
        let dir = Dir::new();
        let strains = strains(&mut rng, samples, 700);
        let counts = index_of_strains(&dir, &strains, keeps_counts, "-p 2");
        let matrix = matrix(&counts);
        let mut queries: Vec<_> = strains.iter().take(9).flat_map(|strain| reads(&mut rng, strain, 3)).collect();
        queries.extend([strains[0].repeat(2), random(&mut rng, 60), "ACGT".to_owned()]);
        dir.write("q.fa", fasta(&queries));
        for (flags, top, least) in
            [("", usize::MAX, 0.0), ("--top 1", 1, 0.0), ("--top 7 --min-sample-fraction 0.5", 7, 0.5)]
        {
            let table = dir.run(&format!("obi-query -i all.obi q.fa {flags}"));
            let fractions = dir.run(&format!("obi-query -i all.obi q.fa {flags} --format matrix"));
            assert_eq!(rows(&fractions)[0][1..], numbered_names(samples));
            assert_eq!([table.lines().count(), fractions.lines().count()], [queries.len() + 1; 2]);
            for ((query, row), cells) in queries.iter().zip(&rows(&table)[1..]).zip(&rows(&fractions)[1..]) {
                let kmers: Vec<_> = positions(query, 21).into_iter().flatten().collect();
                let found: Vec<_> = kmers.iter().filter_map(|kmer| matrix.get(&*canonical(kmer))).collect();
                let fraction = |hits: usize| hits as f64 / kmers.len() as f64;
                let hits = (0..samples).map(|sample| (sample, found.iter().filter(|row| row[sample] > 0).count()));
                let mut hits: Vec<_> = hits.filter(|&(_, hits)| hits > 0 && fraction(hits) >= least).collect();
                hits.sort_by_key(|&(_, hits)| std::cmp::Reverse(hits));
                hits.truncate(top);
                let listed: Vec<_> = hits.iter().map(|(sample, hits)| format!("s{sample}:{hits}")).collect();
                assert_eq!(row[6], listed.join(","), "{flags}");
                let mean = found.iter().copied().flatten().sum::<u64>() as f64 / found.len().max(1) as f64;
                assert!((row[5].parse::<f64>().unwrap() - mean).abs() < 1e-4);
                for (sample, cell) in cells[1..].iter().enumerate() {
                    let expected = hits.iter().find(|hits| hits.0 == sample).map_or(0.0, |hits| fraction(hits.1));
                    assert!((cell.parse::<f64>().unwrap() - expected).abs() < 1e-6);
                }
            }
        }
    }
}

#[test]
fn distances_of_many_strains_equal_those_of_naive_sets_in_a_table_and_as_near_pairs() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(184);
    let mut sequences = [strains(&mut rng, 70, 400), strains(&mut rng, 20, 300), vec!["ACGT".to_owned(); 2]].concat();
    rng.shuffle(&mut sequences);
    let counts = index_of_strains(&dir, &sequences, true, "-p 2");
    let matrix = matrix(&counts);
    dir.run("obi-distance -i all.obi --partial -o sums/");
    for metric in ["jaccard", "containment", "bray-curtis"] {
        let text = dir.run(&format!("obi-distance -i all.obi --metric {metric}"));
        assert_eq!(dir.run(&format!("ls sums/* | obi-distance --combine --inputs-from - --metric {metric}")), text);
        let table = rows(&text);
        let mut near = Vec::new();
        for (a, b) in (0..counts.len()).flat_map(|a| (0..counts.len()).map(move |b| (a, b))) {
            let sum = |term: fn(u64, u64) -> u64| matrix.values().map(|row| term(row[a], row[b])).sum::<u64>() as f64;
            let expected = match metric {
                "jaccard" => sum(|a, b| u64::from((a > 0) != (b > 0))) / sum(|a, b| u64::from(a + b > 0)),
                "containment" => sum(|a, b| u64::from(a > 0 && b == 0)) / sum(|a, _| u64::from(a > 0)),
                _ => sum(u64::abs_diff) / sum(|a, b| a + b),
            };
            let expected = if expected.is_nan() { 0.0 } else { expected };
            assert!((table[a + 1][b + 1].parse::<f64>().unwrap() - expected).abs() < 1e-8, "{metric} {a} {b}");
            if expected <= 0.1234 && (a < b || (a > b && metric == "containment")) {
                near.push(format!("s{a}\ts{b}\t{}", table[a + 1][b + 1]));
            }
        }
        near.sort();
        assert!(near.len() > 20);
        for origin in ["-i all.obi", "--combine sums"] {
            let printed =
                dir.run(&format!("obi-distance {origin} --metric {metric} --max-distance 0.1234 | LC_ALL=C sort"));
            assert_eq!(printed.lines().collect::<Vec<_>>(), near, "{metric} {origin}");
        }
    }
    assert_eq!(dir.run("obi-distance -i all.obi --max-distance 1").lines().count(), 92 * 91 / 2);
}

#[test]
fn sums_that_outgrow_the_budget_are_worked_out_in_bands_with_the_same_result() {
    let dir = Dir::new();
    index_of_strains(&dir, &strains(&mut Rng::with_seed(185), 2200, 90), false, "-p 0");
    dir.fails("obi-distance -i all.obi --memory 20M -o out", 3, &["--memory", "--max-distance"]);
    for command in ["obi-distance -i all.obi --max-distance 0.01", "obi-distance -i all.obi --partial"] {
        dir.run(&format!("{command} -o roomy; {command} --memory 20M --report report.json -o tight"));
        dir.assert_same("roomy", "tight");
        assert!(dir.read("tight").len() > 1000);
        #[cfg(target_os = "linux")]
        assert!(dir.json("report.json")["memory"]["measured_bytes"].as_u64().unwrap() <= 20 << 20);
    }
}

#[test]
fn names_are_not_stored_in_every_small_partition_and_are_found_beside_it() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(186);
    let records: String = (0..3000).map(|_| format!(">{}\n{}\n", random(&mut rng, 20), random(&mut rng, 34))).collect();
    dir.write("in.fa", &records);
    let first_name = &records[1..21];
    dir.run("obi-build in.fa --sample-per record -p 7 -o all/; cat all/* > all.obi; mkdir alone; cp all/part_00005.obi alone");
    assert!(dir.read("all.obi").len() < 400_000, "every partition would make it over 7 MB");
    assert!(dir.run("head -n 2 in.fa | obi-query -i all.obi").ends_with(&format!("\t{first_name}:4\n")));

    let select = format!("obi-select --drop {first_name} -i");
    dir.run(&format!("{select} all.obi -o chosen/; {select} all/part_00005.obi | cmp - chosen/part_00005.obi"));
    dir.fails(&format!("{select} alone -o out"), 1, &["partition 0", "part_00000.obi"]);
    assert_eq!(dir.run_json("obi-info --verify --json alone")["sample_count"], 3000);
    dir.run("obi-distance -i all.obi --partial -o sums/; obi-distance -i alone --partial | cmp - sums/part_00005.dst");
}

#[test]
fn samples_can_be_renamed_reordered_and_compared_with_no_merge() {
    let dir = Dir::with(&[("renames.csv", "\u{feff}# old,new\r\ndwv,\"virus, A\"\r\n"), ("names.txt", "x\ny\n")]);
    dir.run(
        "obi-build test-data/genomes --sample-per file -o all.obi
         obi-build test-data/genomes/dwv.fa -o strain.1/; obi-build test-data/genomes/vdv1.fa -p 2 --no-counts -o vdv1.obi",
    );
    let renamed = "obi-select -i all.obi --keep vdv1,dwv --rename vdv1=a=b --rename-from renames.csv | obi-info --json";
    assert_eq!(dir.run_json(renamed)["samples"], serde_json::json!(["a=b", "virus, A"]));
    assert_eq!(dir.run("obi-select -i all.obi --keep dwv | obi-dump | sort"), dir.run("obi-dump strain.1 | sort"));
    dir.fails("obi-select -i all.obi --rename dwv=vdv1 -o out", 2, &["two samples", "vdv1"]);
    dir.fails("obi-select -i vdv1.obi --drop vdv1 -o out", 2, &["every sample"]);
    dir.fails("obi-select -i all.obi --rename nobody=x -o out", 1, &["nobody"]);

    let expected = dir.run("obi-distance -i all.obi --samples dwv,vdv1");
    assert!(expected.starts_with("sample\tdwv\tvdv1\ndwv\t0.000000000\t0.987939865\n"));
    assert_eq!(dir.run("obi-distance -i strain.1 vdv1.obi"), expected.replace("dwv", "strain.1"));
    assert_eq!(dir.run("cd strain.1; obi-distance -i . ../vdv1.obi"), expected.replace("dwv", "strain.1"));
    let named = dir.run("obi-merge vdv1.obi vdv1.obi --names-from names.txt | obi-distance");
    assert!(named.starts_with("sample\tx\ty\nx\t0.000000000\t0.000000000\n"));
    dir.fails("obi-merge all.obi --names-from names.txt -o out", 2, &["2 names", "4 samples"]);
    dir.fails("obi-distance -i strain.1/part_00000.obi vdv1.obi", 1, &["strain.1", "missing"]);
    dir.fails(
        "obi-select -i all.obi --rename dwv=eleven_long | obi-distance --format phylip",
        0,
        &["eleven_long", "10"],
    );
}

#[test]
fn indexes_of_both_format_versions_open_and_merge() {
    let dir = Dir::new();
    let lines = |name: &str| -> Vec<String> {
        std::fs::read_to_string(format!("{FOLDER}/{name}"))
            .unwrap()
            .lines()
            .skip(1)
            .step_by(2)
            .map(str::to_owned)
            .collect()
    };
    let strains: Vec<_> = lines("strains.fa").iter().map(|strain| count(&[strain], 21)).collect();
    let names = numbered_names(strains.len());
    assert_holds(&dir, &format!("{FOLDER}/v2/strains.obi"), &names, &strains);
    let pair = [count(&lines("reads.fa"), 21), count(&lines("other.fa"), 21)];
    let pair_names = ["a", "b"].map(String::from);
    assert_holds(&dir, &format!("{FOLDER}/v2/merged.obi"), &pair_names, &pair);
    for file in ["v1/merged", "v2/merged"] {
        let distances = |origin: &str| dir.run(&format!("obi-distance {origin} --metric bray-curtis"));
        assert_eq!(distances(&format!("--combine {FOLDER}/{file}.dst")), distances(&format!("-i {FOLDER}/{file}.obi")));
    }
    for flags in ["", "--flatten"] {
        dir.run(&format!("obi-merge {FOLDER}/v1/merged.obi {FOLDER}/v2/strains.obi {flags} -o both.obi"));
        assert_holds(&dir, "both.obi", &[&pair_names[..], &names].concat(), &[&pair[..], &strains].concat());
    }
    assert_eq!(dir.run_json("obi-info --json both.obi")["format_version"], 2);
    for (evidence, version) in [("dense", 2), ("exact", 1)] {
        let facts = dir.run_json(&format!("obi-build test-data/lambda.fa --evidence {evidence} | obi-info --json"));
        assert_eq!(facts["format_version"], version);
    }
}
