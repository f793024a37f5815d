"""Trees, screens, assembly qualities and graphs from the pipelines are those of the tools run by hand."""

import json
import runpy
import shutil
from pathlib import Path

from engines import DATA, READS, SNAKEMAKE, Engine, Nextflow, Snakemake, built, call_in_nextflow, tool

GENOMES = DATA / "genomes"
GENOME = str(GENOMES / "vdv1dwv5.fa")
STITCH_STEPS = ["stitch_deal", "stitch_cut", "stitch_join", "stitch_rejoin"]

# The parameters, and how their refusal starts.
CLASHES = [
    ({"locate": GENOME}, "locate needs"),
    ({"mismatches": 2, "reference": GENOME}, "mismatches needs"),
    ({"exact_3prime": 3}, "exact_3prime needs"),
    ({"pcr": GENOME}, "pcr needs"),
    ({"pcr": GENOME, "forward": "ACGT"}, "forward needs"),
    ({"pcr": GENOME, "reverse": "ACGT"}, "reverse needs"),
    ({"primers": GENOME}, "primers needs"),
    ({"pcr": GENOME, "primers": GENOME, "forward": "ACGT", "reverse": "ACGT"}, "primers needs"),
    ({"pcr": GENOME, "primers": GENOME, "min_length": 200, "max_length": 100}, "max_length needs"),
    ({"min_length": 100}, "min_length needs"),
    ({"max_length": 100}, "max_length needs"),
    ({"circular": True}, "circular needs"),
    ({"keep_primers": True}, "keep_primers needs"),
    ({"jukes_cantor": True, "distance": "jaccard"}, "jukes_cantor needs"),
    ({"tree": True}, "tree needs"),
    ({"tree": True, "distance": "containment"}, "tree needs"),
    ({"bootstrap": 10, "distance": "mash"}, "bootstrap needs"),
    ({"distance": "skim", "no_counts": True}, "distance skim needs"),
    ({"min_identity": 95}, "min_identity needs"),
    ({"assembly_reads": "bee"}, "assembly_reads needs"),
    ({"assembly": GENOME, "no_counts": True}, "assembly needs"),
    ({"assembly": GENOME, "evidence": "approx"}, "assembly needs"),
    ({"graph": "gfa", "evidence": "approx"}, "graph needs"),
    ({"graph": "simplitigs", "graph_links": True}, "graph_links needs"),
]

CHECKER = """
include { readSettings } from 'NEXTFLOW/input/settings'

def answer() {
    def cases = new groovy.json.JsonSlurper().parseText(file('cases.json').text)
    return cases.collect { given -> attempt { readSettings(given + [input: 'cases.json']).outdir } }
}
"""


def test_every_answer_equals_the_tools_own(engine: Engine) -> None:
    folder = engine.folder
    out = engine.out
    references = folder / "it's $(touch ran).obi"
    tool("build", GENOMES, "--sample-per=file", "-o", references)
    assembly = folder / "draft $(touch ran).fa"
    shutil.copy(GENOMES / "vdv1dwv9.fa", assembly)
    tool("build", GENOMES / "vdv1.fa", "-o", folder / "vdv1.obi")
    tool("dump", folder / "vdv1.obi", "-o", folder / "vdv1.txt")
    rows = [["bee's", *READS], ["dwv", GENOMES / "dwv.fa"], ["five", GENOME], ["vdv1", "", "", "vdv1.txt"]]
    ran = engine.run(
        input=engine.sheet(*rows, header="sample,fastq_1,fastq_2,counts"),
        mode="sample",
        keep_partitions="true",
        min_quality=20,
        distance="skim",
        jukes_cantor="true",
        tree="true",
        bootstrap=20,
        screen=references,
        min_identity=99.5,
        assembly=assembly,
        assembly_reads="bee's",
        graph="fasta",
        graph_links="true",
    )
    once = dict.fromkeys(["import", "merge", "gather_merged", "sums", "distance", "tree", "qv", "report"], 1)
    assert ran == {"build": 3, "screen": 4, "stitch": 4} | once

    bee = folder / "bee.obi"
    bee.write_bytes(built("bee's", "--min-quality=20", *READS))
    assert bee.read_bytes() != built("bee's", *READS)
    assert b"".join(path.read_bytes() for path in sorted(out.glob("partitions/bee's.obi/*.obi"))) == bee.read_bytes()
    assert (out / "bee's.estimate.json").read_bytes() == tool("estimate", "--histogram", "-k", 31, out / "bee's.histo")

    skim = ["distance", "-i", out / "merged/partitions/all.obi", "--metric=skim", "--jukes-cantor"]
    assert (out / "merged/distances.tsv").read_bytes() == tool(*skim, "--profiles", folder / "profiles.tsv")
    assert (out / "merged/profiles.tsv").read_text() == (folder / "profiles.tsv").read_text()
    assert (out / "merged/tree.nwk").read_bytes() == tool(*skim, "--format=newick", "--bootstrap=20")
    assert "taken for assemblies" in (out / "logs/distance.log").read_text()

    screen = ["screen", "-i", references, "--min-identity=99.5"]
    assert (out / "bee's.screen.tsv").read_bytes() == tool(*screen, *READS)
    assert (out / "vdv1.screen.tsv").read_bytes() == tool(*screen, folder / "vdv1.obi")
    assert "\nvdv1\t" in (out / "vdv1.screen.tsv").read_text()

    table = tool("qv", "-i", bee, assembly, "--bed", folder / "unsupported.bed", "--spectrum", folder / "copies.tsv")
    assert (out / "bee's.qv.tsv").read_bytes() == table
    for ending in ["unsupported.bed", "copies.tsv"]:
        assert (out / f"bee's.{ending}").read_text() == (folder / ending).read_text() != ""

    assert (out / "bee's.unitigs.fa").read_bytes() == tool("stitch", "--links", bee)
    assert (out / "vdv1.unitigs.fa").read_bytes() == tool("stitch", "--links", folder / "vdv1.obi")

    page = (out / "report.html").read_text()
    assert [section for section in ["trees", "references", "assemblies"] if f'id="{section}"' not in page] == []
    assert "stitch" in page
    assert len(json.loads(next((out / "multiqc").glob("*stat*")).read_text())["data"]) == len(rows)
    assert not list(folder.rglob("ran"))


def test_a_graph_fans_out_over_uneven_batches_with_no_shared_disk(engine: Engine) -> None:
    out = engine.out
    if isinstance(engine, Nextflow):
        (engine.folder / "nextflow.config").write_text("process { scratch = true; stageInMode = 'copy' }\n")
    else:
        engine.flags += ["--default-storage-provider", "fs", "--default-storage-prefix", str(engine.folder / "store")]
        out = engine.folder / "store/out"
    sheet = engine.sheet(["bee", *READS])
    ran = engine.run(input=sheet, partition_bits=2, batch_size=3, min_quality=10, graph="simplitigs")
    once = dict.fromkeys(["scatter", "spectrum", "gather", "stitch", "report"], 1)
    assert ran == once | dict.fromkeys(["batch", *STITCH_STEPS], 2)
    assert (out / "bee.obi").read_bytes() == built("bee", "--min-quality=10", *READS, bits=2)
    assert (out / "bee.simplitigs.fa").read_bytes() == tool("stitch", "--format=simplitigs", out / "bee.obi") != b""


def test_both_engines_refuse_parameters_that_do_not_go_together(tmp_path: Path) -> None:
    (tmp_path / "cases.json").write_text(json.dumps([given for given, _ in CLASHES]))
    from_nextflow = call_in_nextflow(tmp_path, CHECKER)
    unmet_need = runpy.run_path(str(SNAKEMAKE / "needs.py"))["unmet_need"]
    for said, (given, start) in zip(from_nextflow, CLASHES, strict=True):
        assert said.startswith(f"--{start}")
        assert said.replace("--", "") == unmet_need(given)
    assert "tree needs" in Snakemake(tmp_path).refusal(input=DATA / "samples.csv", tree=True)
