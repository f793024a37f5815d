"""The report in a real browser, and its content in the real MultiQC."""

import json
from pathlib import Path

import pytest
from shell import needs, run

NAME = "<marquee>x"


@pytest.fixture
def report() -> None:
    run(f"""
        obi-build test-data/reads_?.fq.gz --min-count 2 --spectrum reads.histo \
            --report reads.json -o reads.obi
        obi-build test-data/lambda.fa --sample '{NAME}' -o other.obi
        obi-merge reads.obi other.obi -o all.obi
        obi-report *.obi reads.histo reads.json --multiqc qc -o report.html
    """)


@needs("chromium")
@pytest.mark.usefixtures("report")
def test_a_browser_finds_every_section_and_takes_names_for_text() -> None:
    page = run("""
        chromium --headless --no-sandbox --disable-gpu --user-data-dir=profile \
            --disable-background-networking --host-resolver-rules='MAP * ~NOTFOUND' \
            --dump-dom "file://$PWD/report.html"
    """)
    for section in ["samples", "spectra", "distances", "partitions", "resources"]:
        assert f'<h2 id="{section}">' in page
    assert "<td>&lt;marquee&gt;x</td>" in page
    assert "<marquee" not in page


@pytest.mark.usefixtures("report")
def test_multiqc_shows_every_part() -> None:
    run("multiqc --strict --no-version-check --no-ai --no-megaqc-upload qc")
    data = json.loads(Path("multiqc_data/multiqc_data.json").read_text())
    for part in ["spectrum", "partitions", "resources", "distances"]:
        assert any(part in plot for plot in data["report_plot_data"])
    table = Path("multiqc_data/multiqc_general_stats.txt").read_text()
    row = next(line for line in table.splitlines() if line.startswith("reads\t"))
    indexed = json.loads(run("obi-info --json reads.obi"))["kmers"]
    assert indexed in [float(cell) for cell in row.split("\t")[1:] if cell]
    assert "<marquee" not in Path("multiqc_report.html").read_text()
