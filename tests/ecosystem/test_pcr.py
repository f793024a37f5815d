"""Amplicons beside those of the real seqkit."""

from pathlib import Path

import pytest
from shell import needs, run

FORWARD = "GCTATGGAAGCTATTTATCG"
REVERSE = "CACGCATCTTAAACGATTCA"


@needs("seqkit")
@pytest.mark.parametrize(
    ("forward", "mismatches"),
    [(FORWARD, 0), ("GCTATGGARGCNATTTAYCG", 0), ("GCTTTGGAAGCTATTAATCG", 2)],
)
def test_single_amplicons_are_those_of_seqkit(forward: str, mismatches: int) -> None:
    # Each record has one product, so seqkit's rule of the longest agrees with ours.
    run("""
        seqkit seq test-data/genomes/*.fa test-data/lambda.fa > library.fa
        seqkit seq -t dna -r -p test-data/genomes/*.fa | sed 's/^>/>minus/' >> library.fa
    """)
    table = run(f"""
        obi-pcr library.fa --forward {forward} --reverse {REVERSE} \
            --mismatches {mismatches} --keep-primers --format tsv
    """)
    run(f"seqkit amplicon library.fa -F {forward} -R {REVERSE} -m {mismatches} --bed > b")
    ours = [row.split("\t") for row in table.splitlines()[1:]]
    theirs = [row.split("\t") for row in Path("b").read_text().splitlines()]
    assert len(ours) == 8
    assert sorted((row[2], row[5], row[11]) for row in ours) == sorted((row[0], row[5], row[6]) for row in theirs)
    # seqkit counts the positions of the minus strand from the record's other end.
    assert [row[2:5] for row in ours if row[5] == "+"] == [row[:3] for row in theirs if row[5] == "+"]
