"""Both engines check their parameters alike, and make the same plan from them and from the inputs' sizes."""

import json
import runpy
from pathlib import Path

import pytest
from engines import DATA, SNAKEMAKE, Snakemake, call_in_nextflow

MB = 10**6
GB = 10**9

BAD = {"partition_bits": "17", "min_count": "2; touch ran", "merge": "perhaps", "min_cuont": "2", "select_in": "wasp"}
BAD |= {"mismatches": "4", "forward": "ACGT; touch ran"}
TYPED = {"partition_bits": 0, "entropy": 1e-05, "merge": True, "min_count": 2, "select_in": ["bee", "dwv"], "outdir": 7}
AS_STRINGS = {
    "partition_bits": "0",
    "entropy": "0.00001",
    "merge": "true",
    "min_count": "2",
    "select_in": "bee,dwv",
    "outdir": "7",
}

# The mode, partition_bits and batch_size asked for; a file and its size for each sample; and then the plan: the
# partition bits, the batch size and the files of the samples that are built by partitions.
PLANS = [
    (["partitions", None, 0], {"a.fa": MB}, [6, 0, ["a.fa"]]),
    (["partitions", 2, 9], {"a.fa": MB}, [2, 4, ["a.fa"]]),
    (["partitions", "auto", 0], {"a.fa": 200 * MB}, [2, 0, ["a.fa"]]),
    (["sample", None, 0], {"a.fq.gz": 100 * GB}, [6, 64, []]),
    (["sample", 3, 2], {"a.fa": MB}, [3, 2, []]),
    (["auto", None, 0], {"a.fa": 0}, [0, 1, []]),
    (["auto", None, 0], {"a.fa": 64 * MB}, [0, 1, []]),
    (["auto", None, 0], {"a.fa": 64 * MB, "b.fa": 1}, [1, 2, []]),
    (["auto", None, 0], {"a.FASTQ": 128 * MB}, [0, 1, []]),
    (["auto", None, 0], {"a.fna.xz": 64 * MB}, [2, 4, []]),
    (["auto", 5, 0], {"a.bam": 4 * GB}, [5, 32, []]),
    (["auto", None, 0], {"a.fq.gz": 5 * GB, "b.fa": MB}, [8, 64, ["a.fq.gz"]]),
    (["auto", 1, 0], {"a.fq.gz": 50 * GB}, [1, 1, ["a.fq.gz"]]),
    (["auto", None, 3], {"a.fq.gz": 50 * GB}, [11, 3, ["a.fq.gz"]]),
    (["auto", None, 0], {"a.fq.gz": 760 * GB}, [12, 16, ["a.fq.gz"]]),
]

# The parameters beside mode=auto, a file and its size for each sample, and the m that is chosen, if any.
MINIMIZERS = [
    ({}, {"a.fa": 3 * GB}, None),
    ({}, {"a.fa": 3 * GB, "b.fa.gz": GB}, 17),
    ({}, {"a.fq.gz": 50 * GB}, 17),
    ({"min_count": 2}, {"a.fq.gz": 50 * GB}, None),
    ({"min_count": "auto"}, {"a.fq.gz": 50 * GB}, None),
    ({}, {"a.fq.gz": 760 * GB}, 19),
    ({"kmer_size": 21}, {"a.fa": 3 * GB}, 15),
    ({"kmer_size": 63}, {"a.fa": 5 * GB}, 17),
    ({"kmer_size": 12}, {"a.fa": 3 * GB}, 11),
    ({"kmer_size": 3}, {"a.fa": 3 * GB}, None),
]

CHECKER = """
include { planOf } from 'NEXTFLOW/input/plan'
include { readSettings; sampleList } from 'NEXTFLOW/input/settings'
include { batchesOf } from 'NEXTFLOW/subworkflows/batches'

def check(given) {
    def settings = readSettings(given)
    sampleList('select_in', settings.select_in, ['bee', 'dwv'])
    return settings.findAll { name, _value -> name != 'input' }
}

def sheetOf(folder, sizes) {
    return sizes.keySet().collect { name -> [name: name, lanes: [[file("${folder}/${name}")]], counts: []] }
}

def minimizer(number, asked, sizes) {
    return planOf(sheetOf("m${number}", sizes), [mode: 'auto', min_count: 1, batch_size: 0] + asked).minimizer_size
}

def plan(number, asked, sizes) {
    def made = planOf(sheetOf(number, sizes), [mode: asked[0], partition_bits: asked[1], batch_size: asked[2]])
    def parts = batchesOf(made.partition_bits, made.batch_size).collect { batch -> batch.name }
    return [made.partition_bits, made.batch_size, made.by_partition.collect { sample -> sample.name }, parts]
}

def answer() {
    def cases = new groovy.json.JsonSlurper().parseText(file('cases.json').text)
    return [
        settings: cases.settings.collect { given -> attempt { check(given + [input: 'cases.json']) } },
        plans: cases.plans.withIndex().collect { row, number -> plan(number, row[0], row[1]) },
        minimizers: cases.minimizers.withIndex().collect { row, number -> minimizer(number, row[0], row[1]) },
    ]
}
"""


@pytest.fixture(scope="module")
def from_nextflow(tmp_path_factory: pytest.TempPathFactory) -> dict[str, list]:
    folder = tmp_path_factory.mktemp("parameters")
    settings = [TYPED, AS_STRINGS, *({name: value} for name, value in BAD.items())]
    (folder / "cases.json").write_text(json.dumps({"settings": settings, "plans": PLANS, "minimizers": MINIMIZERS}))
    sparse = {folder / str(number) / name: size for number, row in enumerate(PLANS) for name, size in row[1].items()}
    for number, (_, sizes, _) in enumerate(MINIMIZERS):
        sparse |= {folder / f"m{number}" / name: size for name, size in sizes.items()}
    for path, size in sparse.items():
        path.parent.mkdir(exist_ok=True)
        with path.open("wb") as file:
            file.truncate(size)
    try:
        return call_in_nextflow(folder, CHECKER)
    finally:
        for path in sparse:
            path.unlink()


def plan_of_snakemake(asked: list, sizes: dict[str, int]) -> list:
    module = runpy.run_path(str(SNAKEMAKE / "plan.py"))
    bases = {name: module["guess_bases"](name, size) for name, size in sizes.items()}
    plan = module["make_plan"](*asked, list(sizes), lambda: bases)
    return [*plan, module["batch_names"](plan.partition_bits, plan.batch_size)]


@pytest.mark.xdist_group("parameters")
def test_both_engines_make_the_same_plans(from_nextflow: dict[str, list]) -> None:
    plans = [plan_of_snakemake(asked, sizes) for asked, sizes, _ in PLANS]
    assert [plan[:3] for plan in plans] == [expected for _, _, expected in PLANS]
    assert from_nextflow["plans"] == plans


@pytest.mark.xdist_group("parameters")
def test_both_engines_choose_the_same_minimizers(from_nextflow: dict[str, list]) -> None:
    choose = runpy.run_path(str(SNAKEMAKE / "plan.py"))["minimizer_for"]
    chosen = [choose(sizes.items(), ask.get("kmer_size", 31), ask.get("min_count", 1)) for ask, sizes, _ in MINIMIZERS]
    assert chosen == from_nextflow["minimizers"] == [expected for _, _, expected in MINIMIZERS]


@pytest.mark.xdist_group("parameters")
def test_nextflow_takes_typed_parameters_and_strings_and_names_a_bad_one(from_nextflow: dict[str, list]) -> None:
    typed, from_strings, *refusals = from_nextflow["settings"]
    assert typed == from_strings
    assert {name: typed[name] for name in TYPED} == TYPED | {"select_in": "bee,dwv", "outdir": "7"}
    assert [said.split()[0] for said in refusals] == [f"--{name}" for name in BAD]


@pytest.mark.parametrize("name", BAD)
def test_snakemake_names_a_bad_parameter_before_any_job(tmp_path: Path, name: str) -> None:
    engine = Snakemake(tmp_path)
    assert name in engine.refusal(input=DATA / "samples.csv", **{name: BAD[name]})
    assert engine.jobs() == []
