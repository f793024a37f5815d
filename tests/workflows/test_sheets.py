"""Both engines read a sheet alike, however it was saved, and name what is wrong before any job starts."""

import json
import runpy
from pathlib import Path

import pytest
from engines import DATA, NEXTFLOW, READS, SNAKEMAKE, Engine, Nextflow

HEADER = "sample,fastq_1,fastq_2\n"
PLAIN = HEADER + "étang 1,a.fq,b.fq\n007,sub/c d.fq,\nétang 1,sub/c d.fq,\n"
SAMPLES = {"étang 1": [["a.fq", "b.fq"], ["c d.fq"]], "007": [["c d.fq"]]}

SAME = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + PLAIN).encode("utf-16-be"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "semicolons": PLAIN.replace(",", ";").encode(),
    "bars": PLAIN.replace(",", "|").encode(),
    "sep line": ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
    "title": ("Ponds, spring,\n\n" + PLAIN).encode(),
    "headings": PLAIN.replace(HEADER, "Sample,FASTQ 1,Fastq-2\n").encode(),
    "spaces": PLAIN.replace(",", " ,\u00a0 ").encode(),
    "empty rows": PLAIN.replace("\n", "\n\n,,\n").encode(),
    "empty columns": PLAIN.replace("\n", ",,\n").encode(),
    "short rows": PLAIN.replace(",\n", "\n").encode(),
    "no last line end": PLAIN.rstrip().encode(),
    "quotes": "".join('"' + line.replace(",", '", "') + '"\n' for line in PLAIN.splitlines()).encode(),
    "other columns": (
        'fastq_2,notes,sample,fastq_1\nb.fq,"a ""note"", on\ntwo lines",étang 1,a.fq\n,,007,sub/c d.fq\n'
        ",,étang 1,sub/c d.fq\n"
    ).encode(),
}

REFUSED = {
    "empty": (b"", "there is no header"),
    "no header": (b"x,a.fq,b.fq\n", "there is no header"),
    "no rows": (HEADER.encode(), "there is no sample"),
    "code page": (PLAIN.encode("cp1252"), "line 2: this is not UTF-8"),
    "workbook": (b"PK\x03\x04\x14\x00", "this is a workbook"),
    "column twice": (b"sample,fastq_1,fastq_1\nx,a.fq,b.fq\n", "line 1: the column fastq_1 is there twice"),
    "mates misnamed": (b"sample,fastq_1,read_2\nx,a.fq,b.fq\n", "line 1: there is no column fastq_2"),
    "both kinds": (b"sample,fastq_1,counts\nx,a.fq,\nx,,b.fq\n", "line 3: a sample has either sequences or counts"),
    "after a long cell": (b'sample,fastq_1,fastq_2,note\nx,a.fq,,"1\n2"\ny,,\n', "line 4: fastq_1 is empty"),
} | {
    name: ((HEADER + rows).encode(), message)
    for name, rows, message in [
        ("no name", "\n,a.fq,\n", "line 3: the sample has no name"),
        ("slash", "../x,a.fq,\n", "line 2: a sample names a file"),
        ("brace", "{x},a.fq,\n", "line 2: a sample names a file"),
        ("line break", '"x\ny",a.fq,\n', "line 2: a sample names a file"),
        ("long name", "é" * 101 + ",a.fq,\n", "line 2: a sample names a file"),
        ("letter case", "x,a.fq,\nX,b.fq,\n", "line 3: 'X' differs from 'x' only in letter case"),
        ("accents", "\u00e9,a.fq,\ne\u0301,b.fq,\n", "only in letter case or form"),
        ("only a mate", "x,,b.fq\n", "line 2: fastq_1 is empty"),
        ("missing file", "x,a.fq,gone.fq\n", "line 2: there is no file"),
        ("folder", "x,sub,\n", "line 2: there is no file"),
        ("extra value", "x,a.fq,b.fq,c.fq\n", "line 2: a value has no column"),
        ("mate twice", "x,a.fq,a.fq\n", "is in this sample twice"),
        ("lane twice", "x,a.fq,\nx,sub/../a.fq,\n", "is in this sample twice"),
        ("two bad rows", ",a.fq,\nx,,\n", "line 3: fastq_1 is empty"),
    ]
}

READER = """
include { readSheet } from '%s/input/sheet'

def attempt(sheet) {
    try {
        return readSheet(sheet).collectEntries { sample ->
            [sample.name, sample.lanes.collect { lane -> lane.collect { path -> path.name } }]
        }
    }
    catch (Exception failure) {
        return failure.message ?: failure.cause.message
    }
}

workflow {
    def results = files('*.csv').collectEntries { sheet -> [sheet.baseName, attempt(sheet)] }
    file('results.json').text = groovy.json.JsonOutput.toJson(results)
}
"""

Readings = dict[str, object]


def read_by_nextflow(folder: Path) -> Readings:
    (folder / "main.nf").write_text(READER % NEXTFLOW)
    engine = Nextflow(folder)
    engine.finish(engine.launch(["nextflow", "run", "main.nf"]))
    return dict(json.loads((folder / "results.json").read_text()))


def read_by_snakemake(folder: Path) -> Readings:
    module, results = runpy.run_path(str(SNAKEMAKE / "sheet.py")), Readings()
    for sheet in folder.glob("*.csv"):
        try:
            samples = module["read_sheet"](sheet)
            results[sheet.stem] = {name: [[path.name for path in lane] for lane in lanes] for name, lanes, _ in samples}
        except module["SheetError"] as error:
            results[sheet.stem] = str(error)
    return results


@pytest.fixture(scope="module", params=[read_by_nextflow, read_by_snakemake], ids=["nextflow", "snakemake"])
def readings(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Readings:
    folder = tmp_path_factory.mktemp("sheets")
    (folder / "sub").mkdir()
    for file in ["a.fq", "b.fq", "sub/c d.fq"]:
        (folder / file).touch()
    for name, data in (SAME | {name: data for name, (data, _) in REFUSED.items()}).items():
        (folder / f"{name}.csv").write_bytes(data)
    return Readings(request.param(folder))


@pytest.mark.xdist_group("sheets")
def test_a_sheet_reads_the_same_however_it_was_saved(readings: Readings) -> None:
    assert {name: readings[name] for name in SAME} == dict.fromkeys(SAME, SAMPLES)


@pytest.mark.xdist_group("sheets")
def test_a_bad_sheet_is_refused_with_its_line_and_cause(readings: Readings) -> None:
    assert {name: readings[name] for name, (_, cause) in REFUSED.items() if cause not in str(readings[name])} == {}


def test_a_bad_row_stops_the_run_before_any_job(engine: Engine) -> None:
    said = engine.refusal(input=engine.sheet(["bee", *READS], ["wasp", "gone.fq"]))
    assert "sheet.csv, line 3: there is no file" in said
    assert engine.jobs() == []


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("partition_bits", "17"),
        ("min_count", "2; touch ran"),
        ("merge", "perhaps"),
        ("min_cuont", "2"),
        ("select_in", "wasp"),
    ],
)
def test_a_bad_parameter_is_named_before_any_job(engine: Engine, name: str, value: str) -> None:
    assert name in engine.refusal(input=DATA / "samples.csv", **{name: value})
    assert engine.jobs() == []
