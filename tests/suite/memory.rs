//! The memory contract, on inputs several times the budget. The benchmark holds the figures at full size.
#![cfg(target_os = "linux")]

use crate::reference::*;
use crate::shell::Dir;
use fastrand::Rng;

const MIB: u64 = 1 << 20;

/// The peak memory of a run, in bytes.
struct Peak {
    predicted: u64,
    measured: u64,
}

/// Reads `report.json`, which must have both figures.
#[track_caller]
fn reported_peak(dir: &Dir) -> Peak {
    let memory = &dir.json("report.json")["memory"];
    let [predicted, measured] = ["predicted_bytes", "measured_bytes"].map(|name| memory[name].as_u64().unwrap());
    assert!(measured > MIB, "no process is as small as {memory}");
    Peak { predicted, measured }
}

/// Runs a tool, which must keep within a budget.
#[track_caller]
fn within(dir: &Dir, command: &str, budget: u64) -> Peak {
    dir.run(&format!("rm -f report.json; {command} -t 2 --memory {budget} --report report.json"));
    assert_eq!(dir.json("report.json")["memory"]["declared_bytes"], budget);
    let peak = reported_peak(dir);
    assert!(peak.measured <= budget, "{command}: {} bytes in a budget of {budget}", peak.measured);
    peak
}

fn big_reads(dir: &Dir) {
    let mut rng = Rng::with_seed(80);
    let source = random(&mut rng, 3_000_000);
    dir.write("in.fa", fasta(&reads(&mut rng, &source, 80_000)));
}

const STEPS: [(&str, &str); 5] = [
    ("obi-derep skm", "drp"),
    ("obi-count drp", "cnt"),
    ("obi-compact cnt", "cmp"),
    ("obi-unitig cmp", "utg"),
    ("obi-mphf utg", "obi"),
];

#[test]
fn a_plan_is_never_below_the_peak_and_its_least_budget_gives_the_same_bytes() {
    let dir = Dir::new();
    big_reads(&dir);
    for p in [0, 4] {
        dir.run(&format!("obi-scatter in.fa -p {p} -o skm"));
        for (step, file) in STEPS {
            let plan = dir.run_json(&format!("{step} -t 2 --memory 1G --plan -o unwritten"));
            let Peak { predicted, measured } = within(&dir, &format!("{step} -o {file}"), 1024 * MIB);
            assert!(
                measured <= predicted.min(plan["peak_bytes"].as_u64().unwrap()),
                "{step} -p {p}: {measured} for {plan}"
            );
            let least = plan["least_budget_bytes"].as_u64().unwrap();
            within(&dir, &format!("{step} -o tight"), least);
            dir.assert_same(file, "tight");
            dir.fails(&format!("{step} -t 2 --memory {} -o unwritten", least * 2 / 3), 3, &["too small", "--memory"]);
        }
    }
    assert!(!dir.path("unwritten").exists());
}

#[test]
fn a_plan_holds_when_a_large_partition_follows_small_ones() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(82);
    dir.write("in.fa", fasta(&[vec![random(&mut rng, 5_000_000)], one_minimizer(&mut rng, 12_000)].concat()));
    dir.run("obi-build in.fa -p 4 --until compact -o cmp");
    for (step, file) in &STEPS[3..] {
        dir.run(&format!("{step} -t 1 -o {file} --report report.json"));
        let Peak { predicted, measured } = reported_peak(&dir);
        assert!(measured <= predicted, "{step}: {measured} bytes for {predicted} predicted");
    }
}

#[test]
fn a_refusal_names_a_budget_and_a_p_that_work() {
    let dir = Dir::new();
    big_reads(&dir);
    let message = dir.fails("obi-build in.fa -p 0 --until unitig --memory 26M -o index", 3, &["--memory", "-p"]);
    let after = |flag: &str| {
        message
            .split(flag)
            .nth(1)
            .unwrap()
            .chars()
            .take_while(char::is_ascii_digit)
            .collect::<String>()
            .parse::<u64>()
            .unwrap()
    };
    within(&dir, "obi-build in.fa -p 0 --until unitig -o index", after("use --memory ") * MIB);
    within(&dir, &format!("obi-build in.fa -p {} --until unitig -o index", after("or -p ")), 26 * MIB);
    // This is known before any input is read: the pipe's writer never ends.
    dir.fails("yes '>a' | obi-build --memory 8M -o index", 3, &["--memory"]);
}

/// The budget that a refusal names.
#[track_caller]
fn advised_budget(message: &str) -> u64 {
    message.split("use --memory ").nth(1).unwrap().split('M').next().unwrap().parse::<u64>().unwrap() * MIB
}

#[test]
fn a_build_finishes_in_the_least_budget_of_its_plan() {
    let dir = Dir::new();
    dir.write("in.fa", fasta(&[random(&mut Rng::with_seed(84), 1_000_000)]));
    let ends = ["scatter", "derep", "count", "compact", "unitig"].map(|phase| format!("--until {phase}"));
    let kinds = ["dense", "exact", "approx"].map(|evidence| format!("--evidence {evidence}"));
    let usual = ends.iter().chain(&kinds).flat_map(|flags| [0, 3, 11].map(|p| format!("{flags} -p {p}")));
    let unusual = ["-p auto", "-p 0 -k 63", "-p 0 -k 15 -m 15", "-p 0 -m 3", "-p 0 --keep-intermediate kept"];
    for flags in usual.chain(unusual.map(str::to_owned)) {
        let command = format!("obi-build in.fa {flags} -o out");
        let least = dir.run_json(&format!("{command} -t 2 --plan"))["least_budget_bytes"].as_u64().unwrap();
        within(&dir, &command, least);
    }
}

#[test]
fn an_index_of_one_partition_is_built_in_a_small_budget_or_refused_before_the_input_is_read() {
    let dir = Dir::new();
    dir.write("in.fa", fasta(&[random(&mut Rng::with_seed(85), 4_000_000)]));
    for evidence in ["dense", "exact"] {
        let build = format!("obi-build -p 0 --evidence {evidence}");
        dir.run(&format!("{build} in.fa -o expected"));
        let least = advised_budget(&dir.fails(&format!("yes '>a' | {build} --memory 8M -o index"), 3, &["--memory"]));
        assert!(least <= 32 * MIB, "{least}");
        within(&dir, &format!("{build} <(cat in.fa) -o index"), least);
        dir.assert_same("expected", "index");
    }
}

#[test]
fn a_minimizer_that_outgrows_the_budget_is_refused_with_one_that_works() {
    let dir = Dir::new();
    dir.write("in.fa", fasta(&one_minimizer(&mut Rng::with_seed(86), 100_000)));
    dir.run("obi-build in.fa -o expected; obi-build in.fa --until compact -o cmp");
    for command in ["obi-build in.fa -o index", "obi-mphf cmp -o index"] {
        let message = dir.fails(&format!("{command} --memory 26M"), 3, &["--memory"]);
        assert!(!dir.path("index").exists());
        within(&dir, command, advised_budget(&message));
        dir.run("cmp expected index; rm index");
    }
}

#[test]
fn mphf_keeps_to_its_plan_for_counted_superkmers() {
    let dir = Dir::new();
    big_reads(&dir);
    for p in [0, 4] {
        dir.run(&format!("obi-build in.fa -p {p} --until compact -o cmp"));
        let plan = dir.run_json("obi-mphf cmp -t 2 --memory 1G --plan");
        let Peak { predicted, measured } = within(&dir, "obi-mphf cmp -o roomy", 1024 * MIB);
        assert!(measured <= predicted.min(plan["peak_bytes"].as_u64().unwrap()), "{measured}, {predicted}, {plan}");
        within(&dir, "obi-mphf cmp -o tight", plan["least_budget_bytes"].as_u64().unwrap());
        dir.assert_same("roomy", "tight");
    }
}

#[test]
fn the_hard_cases_keep_to_a_small_budget_and_give_the_same_bytes() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(81);
    dir.write(
        "repeat.fa",
        fasta(&["A".repeat(4_000_000), "TTAGGG".repeat(1_000_000), random(&mut rng, 171).repeat(100_000)]),
    );
    dir.write("crowded.fa", fasta(&one_minimizer(&mut rng, 40_000)));
    dir.write("long.fa", fasta(&[random(&mut rng, 2_000_000).repeat(15)]));
    for input in ["repeat.fa", "crowded.fa", "long.fa"] {
        dir.run(&format!("obi-build {input} -o expected"));
        within(&dir, &format!("obi-build {input} -o index"), 48 * MIB);
        dir.assert_same("expected", "index");
        within(&dir, &format!("obi-scatter {input} -o skm"), 24 * MIB);
        for (step, file) in STEPS {
            let holds_whole_partitions = matches!(file, "utg" | "obi");
            within(&dir, &format!("{step} -o {file}"), if holds_whole_partitions { 48 } else { 20 } * MIB);
        }
        dir.assert_same("expected", "obi");
    }
}

#[test]
fn the_tools_on_indexes_keep_to_their_plans() {
    let dir = Dir::new();
    big_reads(&dir);
    dir.run("split -l 60000 in.fa part; for part in parta?; do obi-build $part -p 3 -o $part.obi; done");
    for command in [
        "obi-merge parta?.obi -o all.obi",
        "obi-merge parta?.obi --flatten -o flat.obi",
        "obi-select -i all.obi --min-in 2 -o out",
        "obi-distance -i all.obi -o out",
        "obi-dump all.obi -o /dev/null",
        "obi-info --verify all.obi",
        // A file that was written in large pieces may be cached, and mapped, in large pieces.
        "dd if=flat.obi of=copy.obi bs=64M status=none; obi-info --verify copy.obi",
        "obi-distance -i copy.obi -o out",
        "obi-select -i copy.obi --max-in 1 -o out",
        "obi-scatter in.fa -o skm; obi-info --verify skm",
        "obi-fmindex in.fa -o fmi; obi-info fmi",
    ] {
        let (before, command) = command.split_once("; ").unwrap_or((":", command));
        dir.run(before);
        let plan = dir.run_json(&format!("{command} -t 2 --plan"));
        assert!(
            within(&dir, command, 1024 * MIB).measured <= plan["peak_bytes"].as_u64().unwrap(),
            "{command}: {plan}"
        );
        within(&dir, command, plan["least_budget_bytes"].as_u64().unwrap());
    }
}

#[test]
fn a_build_of_many_samples_keeps_to_its_plan_and_to_a_small_budget() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(83);
    let core = random(&mut rng, 150_000);
    let strains: Vec<_> = (0..200).map(|_| random(&mut rng, 5_000) + &core[rng.usize(..50_000)..]).collect();
    dir.write("strains.fa", fasta(&strains));
    dir.run("mkdir in; split -l 2 strains.fa in/s");
    for inputs in
        ["in --sample-per file", "strains.fa --sample-per record", "<(cat strains.fa) in/saa --sample-per file"]
    {
        let command = format!("obi-build {inputs}");
        let plan = dir.run_json(&format!("{command} -t 2 --memory 1G --plan"));
        let Peak { predicted, measured } = within(&dir, &format!("{command} -o roomy"), 1024 * MIB);
        assert!(
            measured <= predicted.min(plan["peak_bytes"].as_u64().unwrap()),
            "{inputs}: {measured}, {predicted}, {plan}"
        );
        within(&dir, &format!("{command} -o tight"), 40 * MIB);
        dir.assert_same("roomy", "tight");
    }
    let message = dir.fails("obi-build in --sample-per file -p 0 --memory 24M -o out", 3, &["--memory"]);
    within(&dir, "obi-build in --sample-per file -p 0 -o out", advised_budget(&message));
}

#[test]
fn the_defaults_follow_slurm() {
    let dir = Dir::new();
    let plan = dir.run_json("SLURM_MEM_PER_NODE=200 SLURM_CPUS_PER_TASK=1 obi-build test-data/lambda.fa --plan");
    assert_eq!(plan["budget_bytes"], 180 * MIB);
    assert_eq!(plan["threads"], 1);
}

#[test]
fn an_input_that_waits_on_disk_is_packed_and_gives_the_same_bytes() {
    let dir = Dir::new();
    let mut rng = Rng::with_seed(84);
    // Nothing repeats, so only packing can make these reads smaller.
    let source = random(&mut rng, 45_000_000);
    dir.write(
        "in.fa",
        fasta(&source.as_bytes().chunks(150).map(|read| str::from_utf8(read).unwrap()).collect::<Vec<_>>()),
    );
    let build = "obi-build in.fa --until compact";
    within(&dir, &format!("{build} -o roomy"), 1024 * MIB);
    assert_eq!(dir.json("report.json")["temp_disk"]["measured_bytes"], 0);
    within(&dir, &format!("{build} -o tight"), 56 * MIB);
    dir.assert_same("roomy", "tight");
    let report = dir.json("report.json");
    let [predicted, measured] =
        ["predicted_bytes", "measured_bytes"].map(|name| report["temp_disk"][name].as_u64().unwrap());
    let bases = report["input"]["bases"].as_u64().unwrap();
    assert!((bases / 4..bases / 10 * 6).contains(&measured) && measured <= predicted, "{report}");
}
