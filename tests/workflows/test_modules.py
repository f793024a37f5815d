"""The parts serve in other people's workflows, and the descriptions agree with the code."""

import json
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import yaml
from engines import DATA, NEXTFLOW, READS, ROOT, SNAKEMAKE, Nextflow, Snakemake, built, tool

PACKAGE = tomllib.loads((ROOT / "Cargo.toml").read_text())
VERSION = PACKAGE["workspace"]["package"]["version"]
TOOLS = [binary["name"] for binary in PACKAGE["bin"]]

INCLUDER = """
include { OBI_INDEX } from '%(root)s/subworkflows/obi_index/main'
include { OBI_BUILD } from '%(root)s/modules/obi/build/main'
include { OBI_DUMP } from '%(root)s/modules/obi/dump/main'
include { OBI_ESTIMATE } from '%(root)s/modules/obi/estimate/main'
include { OBI_INFO } from '%(root)s/modules/obi/info/main'

workflow {
    def meta = [id: 'bee', site: 'north']
    def reads = files('%(data)s/reads_*').toSorted()
    OBI_INDEX(channel.of([meta, [reads]]), 1, 1, 2)
    OBI_BUILD([meta, reads])
    OBI_ESTIMATE([meta, reads])
    OBI_INFO(OBI_INDEX.out.index)
    OBI_DUMP(OBI_BUILD.out.index)
    OBI_INDEX.out.index
        .mix(OBI_ESTIMATE.out.estimate, OBI_INFO.out.json, OBI_DUMP.out.text)
        .subscribe { given, result -> result.copyTo("${given.site}/${result.name}") }
}
"""


def test_every_tool_has_a_module_and_a_rule() -> None:
    rules = "".join(path.read_text() for path in (SNAKEMAKE / "rules").iterdir())
    in_image = re.findall(r"\w+", re.findall(r'TOOLS = """([^"]*)', rules)[0])
    for name in TOOLS:
        assert f"    {name} " in (NEXTFLOW / "modules/obi" / name.removeprefix("obi-") / "main.nf").read_text()
        assert re.search(rf"^ *{name} ", rules, re.MULTILINE)
        assert name.removeprefix("obi-") in in_image


def test_every_module_has_the_shape_that_nf_core_asks_for() -> None:
    modules = list(NEXTFLOW.glob("modules/obi/*/main.nf"))
    assert len(modules) >= len(TOOLS)
    for module in modules:
        code, described = module.read_text(), yaml.safe_load(module.with_name("meta.yml").read_text())
        inputs = re.findall(r"(?:val|path)\((\w+)", code[code.index("input:") : code.index("output:")])
        channels = [channel if isinstance(channel, list) else [channel] for channel in described["input"]]
        assert [name for channel in channels for item in channel for name in item] == inputs
        assert list(described["output"]) == re.findall(r"emit: (\w+)", code)
        assert described["topics"] == {"versions": described["output"]["versions"]}
        for line in [
            'conda "${moduleDir}/environment.yml"',
            f"container 'localhost/obi:{VERSION}'",
            'path "versions.yml", emit: versions, topic: versions',
            "when:\n    task.ext.when == null || task.ext.when",
            "stub:",
        ]:
            assert f"\n    {line}\n" in code, module
        assert not re.search(r"\bmeta\.\w", code), "nf-core lets a module read no key of its own; see command.nf"
        environment = yaml.safe_load(module.with_name("environment.yml").read_text())
        assert environment["dependencies"] == [f"{PACKAGE['package']['name']}={VERSION}"]


def test_both_pipelines_and_the_manual_have_the_same_parameters() -> None:
    groups = json.loads((NEXTFLOW / "nextflow_schema.json").read_text())["$defs"].values()
    nextflow = {name: rule for group in groups for name, rule in group["properties"].items()}
    snakemake = yaml.safe_load((SNAKEMAKE / "config.schema.yaml").read_text())["properties"]
    assert nextflow | {"container_engine": None, "help": None} == snakemake | {"container_engine": None, "help": None}

    block = re.findall(r"(?s)\nparams \{(.*?)\n\}", (NEXTFLOW / "nextflow.config").read_text())[0]
    defaults = {name: yaml.safe_load(value) for name, value in re.findall(r"(\w+) = (.*)", block)}
    assert defaults == {name: rule.get("default") for name, rule in nextflow.items()}
    assert defaults["container"] == f"localhost/obi:{VERSION}"

    manual = "".join(page.read_text() for page in ROOT.glob("docs/workflow*.md"))
    assert [name for name in snakemake if f"`{name}`" not in manual] == []


def test_the_test_profile_runs_from_a_git_url_with_detected_types(tmp_path: Path) -> None:
    engine, origin = Nextflow(tmp_path), tmp_path / "origin"
    for folder in ["workflows/nextflow", "test-data"]:
        shutil.copytree(ROOT / folder, origin / folder)
    for file in ["main.nf", "nextflow.config"]:
        shutil.copy(ROOT / file, origin)
    git = "git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false"
    script = f"git init -qb main; git add .; {git} commit -qm all; git clone -q --bare . ../obi.git"
    subprocess.run(["bash", "-ec", script], cwd=origin, check=True)
    engine.project = f"file:{tmp_path}/obi.git"
    # Offline, Nextflow would not even clone from a folder.
    engine.environment |= {"NXF_OFFLINE": "false", "NXF_DISABLE_CHECK_LATEST": "true"}
    del engine.environment["NXF_DISABLE_PARAMS_TYPE_DETECTION"]
    engine.defaults = {}
    engine.use_profile("test")
    assert engine.run(partition_bits=0, mode="sample")["distance"] == 1
    assert (tmp_path / "results/bee.obi").read_bytes() == built("bee", "--min-count=auto", *READS, bits=0)
    assert f"obi: {VERSION}" in (tmp_path / "results/pipeline_info/versions.yml").read_text()


def test_the_stubs_carry_a_run_to_its_end(tmp_path: Path) -> None:
    engine, genome = Nextflow(tmp_path), DATA / "lambda.fa"
    engine.flags.append("-stub-run")
    engine.project = str(ROOT)
    sheet = engine.sheet(["bee", *READS], ["phage", "", "", genome], header="sample,fastq_1,fastq_2,counts")
    asked = {"query": genome, "select_in": "bee", "reference": genome, "locate": genome}
    asked |= {"pcr": genome, "primers": genome}
    asked |= {"distance": "skim", "tree": True, "screen": genome, "assembly": genome, "graph": "gfa"}
    assert len(engine.run(input=sheet, min_count="auto", **asked)) == 27
    assert (engine.out / "report.html").read_text() == ""


def test_nextflow_parts_can_be_included(tmp_path: Path) -> None:
    engine, results = Nextflow(tmp_path), tmp_path / "north"
    (tmp_path / "main.nf").write_text(INCLUDER % {"root": NEXTFLOW, "data": DATA})
    engine.finish(engine.launch(["nextflow", "run", "main.nf"]))
    assert (results / "bee.obi").read_bytes() == built("bee", *READS)
    assert sorted((results / "bee.txt").read_bytes().splitlines()) == sorted(
        tool("dump", results / "bee.obi").splitlines()
    )
    assert json.loads((results / "bee.info.json").read_text())["whole"] is True
    assert (results / "bee.estimate.json").read_bytes() == tool("estimate", *READS)

    engine.finish(engine.launch(["nextflow", "run", "main.nf", "-stub-run"]))
    assert (results / "bee.txt").read_text() == ""


def test_snakemake_rules_can_be_used_as_a_module(tmp_path: Path) -> None:
    engine, results = Snakemake(tmp_path), tmp_path / "kmers"
    config = {"input": str(engine.sheet(["bee", *READS])), "outdir": "kmers", "partition_bits": 1}
    (tmp_path / "Snakefile").write_text(
        f"module obi:\n    snakefile: {str(SNAKEMAKE / 'Snakefile')!r}\n    config: {config}\n\n"
        "use rule * from obi as obi_*\n\n"
        "rule mine:\n    input: 'kmers/dump/bee.tsv'\n    output: 'mine'\n    shell: 'cp {input} {output}'\n"
    )
    targets = ["mine", "obi_all", "kmers/build/bee.obi", "kmers/info/bee.json", "kmers/estimate/bee.json"]
    engine.finish(engine.launch(["snakemake", "-c", "2", *targets]))
    assert (results / "bee.obi").read_bytes() == (results / "build/bee.obi").read_bytes() == built("bee", *READS)
    assert sorted((tmp_path / "mine").read_bytes().splitlines()) == sorted(
        tool("dump", results / "bee.obi").splitlines()
    )
    assert json.loads((results / "info/bee.json").read_text())["whole"] is True
    assert (results / "estimate/bee.json").read_bytes() == tool("estimate", *READS)
    assert {path.suffix for path in results.glob("work/**/part_*")} == {".skm", ".cnt", ".histo"}
    assert (results / "benchmarks/unitig/bee.part_00001.tsv").exists()


def test_snakemake_finds_no_lint(tmp_path: Path) -> None:
    engine = Snakemake(tmp_path)
    engine.flags.append("--lint=text")
    for batch_size, min_count in [(0, "1"), (2, "1"), (2, "auto")]:
        engine.run(input=DATA / "samples.csv", batch_size=batch_size, min_count=min_count)
        assert "in a good condition" in engine.log.read_text()
