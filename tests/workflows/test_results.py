"""The pipelines give what the tools give when run by hand."""

import json
import shutil
from pathlib import Path

from engines import DATA, READS, Engine, built, tool

GENOMES = DATA / "genomes"
SAMPLES = {
    "bee": READS,
    "dwv": [GENOMES / "dwv.fa"],
    "recombinants": [GENOMES / "vdv1dwv5.fa", GENOMES / "vdv1dwv9.fa"],
}


def joined(folder: Path) -> bytes:
    return b"".join(path.read_bytes() for path in sorted(folder.glob("*.obi")))


def test_every_output_equals_the_tools_own(engine: Engine) -> None:
    primers = engine.folder / "primers.txt"
    primers.write_text("GATTACA\nCGATTTATGCC\n")
    ran = engine.run(
        input=DATA / "samples.csv",
        min_count="auto",
        query=GENOMES / "vdv1.fa",
        distance="mash",
        flatten="true",
        no_counts="false",
        select_in="bee,recombinants",
        select_not_in="dwv",
        reference=DATA / "lambda.fa",
        locate=primers,
    )
    phases = dict.fromkeys(["derep", "count", "compact", "unitig", "mphf"], 6)
    twice = dict.fromkeys(["merge", "sums", "select", "gather_merged"], 2)
    once = dict.fromkeys(["distance", "fmindex", "locate", "report"], 1)
    assert ran == {"scatter": 4, "spectrum": 3, "gather": 3, "query": 3} | phases | twice | once

    out, spectrum = engine.out, engine.folder / "expected.histo"
    for sample, files in SAMPLES.items():
        index = out / f"{sample}.obi"
        assert index.read_bytes() == built(sample, "--min-count=auto", "--spectrum", spectrum, *files)
        assert (out / f"{sample}.histo").read_text() == spectrum.read_text()
        assert (out / f"{sample}.query.tsv").read_bytes() == tool("query", "-i", index, GENOMES / "vdv1.fa")
    assert json.loads((out / "bee.estimate.json").read_text())["min_count"] > 1

    merged = out / "merged/all.obi"
    assert merged.read_bytes() == tool("merge", "--flatten", *(out / f"{sample}.obi" for sample in SAMPLES))
    assert (out / "merged/distances.tsv").read_bytes() == tool("distance", "-i", merged, "--metric=mash")
    selected = tool("select", "-i", merged, "--in=bee,recombinants", "--not-in=dwv")
    assert (out / "merged/selected.obi").read_bytes() == selected
    places = tool("locate", "--reference", DATA / "lambda.fa", primers)
    assert places
    assert (out / "locate/patterns.bed").read_bytes() == places

    page = (out / "report.html").read_text()
    assert all(word in page for word in [*SAMPLES, "scatter", "unitig"])
    assert any("distance" in path.name for path in (out / "multiqc").iterdir())


def test_a_batch_is_one_job_and_takes_every_flag(engine: Engine) -> None:
    options = {
        "kmer_size": 25,
        "minimizer_size": 11,
        "entropy": 0.7,
        "entropy_level": 3,
        "min_count": 2,
        "max_count": 20,
        "evidence": "exact",
        "block_bits": 0,
    }
    sheet = engine.sheet(["bee", READS[0]], ["bee", READS[1]])
    ran = engine.run(input=sheet, partition_bits=4, batch_size=6, no_counts="true", **options)
    assert len(list(engine.folder.rglob("part_*.skm"))) == 2 * 3
    assert ran == {"scatter": 2, "batch": 3, "spectrum": 1, "gather": 1, "report": 1}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    assert (engine.out / "bee.obi").read_bytes() == built("bee", "--no-counts", *flags, *READS, bits=4)


def test_an_automatic_threshold_cuts_a_batch_in_two(engine: Engine) -> None:
    sheet = engine.sheet(["bee", *READS])
    ran = engine.run(input=sheet, partition_bits=2, batch_size=2, min_count="auto")
    assert ran == {"scatter": 1, "batch_count": 2, "spectrum": 1, "batch_index": 2, "gather": 1, "report": 1}
    assert (engine.out / "bee.obi").read_bytes() == built("bee", "--min-count=auto", *READS, bits=2)

    ran = engine.run(input=sheet, partition_bits=2, batch_size=2, min_count="auto", max_count=20, keep_partitions=True)
    assert ran == {"batch_index": 2, "gather": 1, "report": 1}
    folder = engine.out / "partitions/bee.obi"
    assert [path.name for path in sorted(folder.glob("*.obi"))] == ["part_00000-00001.obi", "part_00002-00003.obi"]
    assert joined(folder) == built("bee", "--min-count=auto", "--max-count=20", *READS, bits=2)


def test_samples_take_one_job_each_and_may_be_counts_or_have_no_kmers(engine: Engine) -> None:
    folder, out = engine.folder, engine.out
    (folder / "bee.obi").write_bytes(built("bee", *READS))
    (folder / "bee.txt").write_bytes(tool("dump", folder / "bee.obi"))
    (folder / "blank.fa").write_text(">short\nACGT\n")
    rows = [["bee", "", "", "bee.txt"], ["blank", "blank.fa"], ["it's", READS[0]], ["it's", READS[1]]]
    sheet = engine.sheet(*rows, header="sample,fastq_1,fastq_2,counts")
    asked = {"mode": "sample", "partition_bits": 2, "batch_size": 3, "keep_partitions": True}
    ran = engine.run(input=sheet, min_count=2, distance="jaccard", **asked)
    assert ran == {"import": 1, "build": 2, "merge": 2, "sums": 2, "gather_merged": 1, "distance": 1, "report": 1}

    indexes = [out / f"partitions/{name}.obi" for name in ["bee", "blank", "it's"]]
    spectrum = folder / "expected.histo"
    assert [joined(index) for index in indexes] == [
        tool("import", "--sample=bee", "-p", 2, "--min-count=2", folder / "bee.txt"),
        built("blank", "--min-count=2", folder / "blank.fa", bits=2),
        built("it's", "--min-count=2", "--spectrum", spectrum, *READS, bits=2),
    ]
    assert (out / "it's.histo").read_text() == spectrum.read_text()
    assert (out / "it's.estimate.json").read_bytes() == tool("estimate", "--histogram", "-k", 31, spectrum)
    assert joined(out / "merged/partitions/all.obi") == tool("merge", *indexes)
    assert (out / "merged/distances.tsv").read_bytes() == tool("distance", "-i", out / "merged/partitions/all.obi")
    assert len(json.loads(next((out / "multiqc").glob("*stat*")).read_text())["data"]) == 3


def check_names_stay_text(engine: Engine) -> None:
    """Runs with names and paths that a shell, a glob or a template would change."""
    files = {
        "pond 1.b": "a b/it's (1).fa",
        '-it\'s "$(touch ran)" `touch ran`; [x], $HOME * é\\': '$(touch ran)/"`touch ran`" $HOME {a,b} [x]*.fa',
    }
    for file, genome in zip(files.values(), ["dwv.fa", "vdv1.fa"], strict=True):
        (engine.folder / file).parent.mkdir()
        shutil.copy(GENOMES / genome, engine.folder / file)
    query = engine.folder / "it's $(touch ran).fa"
    shutil.copy(GENOMES / "dwv.fa", query)
    out = engine.folder / "it's $(touch ran) {out}"
    engine.run(input=engine.sheet(*files.items()), outdir=out, partition_bits=0, query=query, select_in="pond 1.b")

    assert sorted(path.name for path in out.glob("[!.]*.obi")) == sorted(f"{name}.obi" for name in files)
    for name, file in files.items():
        assert (out / f"{name}.obi").read_bytes() == built(name, engine.folder / file, bits=0)
        assert (out / f"{name}.query.tsv").read_bytes() == tool("query", "-i", out / f"{name}.obi", query)
    statistics = json.loads(next((out / "multiqc").glob("*stat*")).read_text())
    # A stand-in that the report took for a sample of its own would add a row.
    assert len(statistics["data"]) == len(files)
    assert "pond 1.b" in statistics["data"]
    assert not list(engine.folder.rglob("ran"))


def test_names_and_paths_stay_text(engine: Engine) -> None:
    check_names_stay_text(engine)


def test_an_index_that_is_not_whole_is_not_delivered(engine: Engine) -> None:
    foreign = engine.folder / "foreign"
    tool("build", "--sample=bee", "-p", 1, DATA / "lambda.fa", "-o", f"{foreign}/")
    engine.before(
        "obi-mphf",
        f"""for flag; do
            if [[ $flag == --output=*part_00001.obi ]]; then
                "$OBI_BIN/obi-mphf" "$@" && exec cp {foreign}/part_00001.obi "${{flag#*=}}"
            fi
        done""",
    )
    said = engine.refusal(input=engine.sheet(["bee", *READS]), retries=0, batch_size=1)
    assert "dataset" in said + "".join(log.read_text() for log in engine.out.glob("logs/gather/*"))
    assert not (engine.out / "bee.obi").exists()


def test_the_mode_auto_gives_all_samples_the_minimizers_that_suit_the_whole_sheet(engine: Engine) -> None:
    # Alone, the small sample would keep the default m of 5.
    small = engine.folder / "small.fa"
    small.write_text(">small\nGATTACAGATTACCATGCTAGCTTGACCGTA\n")
    samples = {"phage": DATA / "lambda.fa", "small": small}
    sheet = engine.sheet(*([name, path, ""] for name, path in samples.items()))
    engine.run(input=sheet, mode="auto", kmer_size=9)
    for name, path in samples.items():
        assert (engine.out / f"{name}.obi").read_bytes() == built(name, "-k", 9, "-m", 7, path)
