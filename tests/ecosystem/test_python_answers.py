"""The Python module's answers, against a plain counter and against the tools."""

import io
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from shell import ROOT, run

READS = ["test-data/reads_1.fq.gz", "test-data/reads_2.fq.gz"]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def reverse_complement(letters):
    return letters.translate(COMPLEMENT)[::-1]


def kmers_along(sequence, k):
    """The canonical k-mer at each position, or None."""
    words = (sequence[start : start + k].upper() for start in range(len(sequence) - k + 1))
    return [min(word, reverse_complement(word)) if set(word) <= set("ACGT") else None for word in words]


def count(sequences, k):
    return Counter(kmer for sequence in sequences for kmer in kmers_along(sequence, k) if kmer)


def related_samples(seed):
    """Reads of one genome, with errors, Ns and both strands, under names that a list must escape."""
    rng = random.Random(seed)
    genome = "".join(rng.choices("ACGT", k=600))

    def read():
        start = rng.randrange(500)
        letters = "".join(rng.choice("ACGTN") if rng.random() < 0.01 else base for base in genome[start : start + 100])
        return rng.choice([letters, letters.lower(), reverse_complement(letters)])

    return {name: [read() for _ in range(15)] for name in ["a", "b:1,2%", "é"]}


def write_fasta(path, sequences):
    Path(path).write_text("".join(f">r{number}\n{letters}\n" for number, letters in enumerate(sequences)))
    return path


def tool_table(command, **options):
    return pd.read_csv(io.StringIO(run(command)), sep="\t", keep_default_na=False, **options)


def assert_same_table(ours, theirs):
    """The tools round to four decimals or more."""
    pd.testing.assert_frame_equal(pd.DataFrame(ours), theirs, check_dtype=False, atol=6e-5, rtol=0)
    assert pl.DataFrame(ours).to_dict(as_series=False) == {name: column.tolist() for name, column in ours.items()}
    assert pl.Object not in pl.DataFrame(ours).dtypes


@pytest.mark.parametrize(("k", "evidence"), [(7, "dense"), (20, "exact"), (31, "dense"), (63, "dense")])
def test_every_answer_is_that_of_a_plain_counter(obi, k, evidence):
    samples = related_samples(k)
    files = {name: write_fasta(f"{number}.fa", reads) for number, (name, reads) in enumerate(samples.items())}
    index = obi.build(files, "all.obi", k=k, evidence=evidence, partition_bits=2)
    counters = {name: count(reads, k) for name, reads in samples.items()}
    total = sum(counters.values(), Counter())
    assert (len(index), index.k, index.samples, index.evidence) == (len(total), k, list(samples), evidence)

    batches = list(index.kmers(batch=100))
    assert {len(batch["kmer"]) for batch in batches[:-1]} == {100}
    assert sorted(row for batch in batches for row in pl.DataFrame(batch).rows()) == sorted(total.items())
    assert sorted(index) == sorted(total)

    kmers = [*total, *count(related_samples(0)["a"], k)]
    expected = [total[kmer] for kmer in kmers]
    assert [index[kmer] for kmer in kmers] == [index[reverse_complement(kmer).encode()] for kmer in kmers] == expected
    assert [kmer.lower() in index for kmer in kmers] == [kmer in total for kmer in kmers]
    assert index.lookup(kmers * 9, threads=3).tolist() == expected * 9
    rows = [[counter[kmer] for counter in counters.values()] for kmer in kmers]
    assert index.matrix(np.array(kmers * 3), threads=3).tolist() == rows * 3

    for name, counter in [(None, total), *counters.items()]:
        assert pl.DataFrame(index.spectrum(name)).rows() == sorted(Counter(counter.values()).items())
    jaccard = [[1 - len(a & b) / len(a | b) for b in counters.values()] for a in counters.values()]
    np.testing.assert_allclose(index.distances(), jaccard)

    sequences = [*samples["a"], *related_samples(0)["a"], "", "ACG", "é>\n@ -*" + samples["é"][0]]
    along = [[kmer and total[kmer] for kmer in kmers_along(sequence, k)] for sequence in sequences]
    assert [index.counts(sequence, masked=True).tolist() for sequence in sequences] == along
    assert [index.counts(sequence).tolist() for sequence in sequences] == [[n or 0 for n in row] for row in along]
    table = index.query(iter(sequences))
    hits = [[n for n in row if n] for row in along]
    assert table["id"].tolist() == list(range(len(sequences)))
    assert table["length"].tolist() == list(map(len, sequences))
    assert table["kmers"].tolist() == [len(row) - row.count(None) for row in along]
    assert table["hits"].tolist() == list(map(len, hits))
    assert table["mean_count"].tolist() == [sum(row) / max(len(row), 1) for row in hits]

    by_sample = [
        (number, name, sum(kmer in counter for kmer in kmers_along(sequence, k)))
        for number, sequence in enumerate(sequences)
        for name, counter in counters.items()
    ]
    found = pl.DataFrame(index.sample_hits(sequences)).drop("fraction").rows()
    assert found == sorted((row for row in by_sample if row[2]), key=lambda row: (row[0], -row[2]))
    assert_same_table(index.query(files["a"]), tool_table(f"obi-query -i all.obi {files['a']}"))


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({}, ""),
        ({"min_count": "auto", "partition_bits": "auto", "sample": "-x"}, "--min-count auto -p auto --sample=-x"),
        ({"k": 41, "minimizer_size": 11, "min_count": 2, "max_count": 9}, "-k 41 -m 11 --min-count 2 --max-count 9"),
        ({"min_quality": 20, "entropy": 0.8, "counts": False}, "--min-quality 20 --entropy 0.8 --no-counts"),
        ({"evidence": "approx", "fingerprint_bits": 12}, "--evidence approx --fingerprint-bits 12"),
        ({"sample_per": "file", "partition_bits": 0, "memory": "100M", "threads": 3}, "--sample-per file -p 0"),
    ],
)
def test_a_build_has_the_bytes_of_the_tool(obi, keywords, flags):
    index = obi.build(map(Path, READS), Path("ours.obi"), **keywords)
    run(f"obi-build {' '.join(READS)} {flags} -o theirs.obi && cmp ours.obi theirs.obi")
    assert index.spectrum()["kmers"].sum() == len(index) > 0


def test_an_index_may_be_a_folder_of_partitions(obi):
    index = obi.build("test-data/genomes", "parts/", sample_per="record", partition_bits=1)
    assert len(list(Path("parts").iterdir())) == 2
    lines = run("obi-dump --format histo parts").splitlines()
    assert pl.DataFrame(index.spectrum()).rows() == [tuple(map(int, line.split())) for line in lines]


def test_a_query_has_the_columns_of_the_tool(obi):
    one = obi.build(READS, "one.obi")
    many = obi.build("test-data/genomes", "many.obi", sample_per="file")
    assert_same_table(one.query("test-data/genomes"), tool_table("obi-query -i one.obi test-data/genomes"))
    assert_same_table(many.query(map(Path, READS)), tool_table(f"obi-query -i many.obi {' '.join(READS)}"))
    bounded = tool_table(f"obi-query -i many.obi {READS[0]} --top 2 --min-sample-fraction 0.5")
    assert_same_table(many.query(READS[0], top=2, min_sample_fraction=0.5), bounded)
    near = tool_table("obi-query -i one.obi test-data/genomes").query("fraction >= 0.5").reset_index()
    expected = near.assign(sample="one")[["id", "sample", "hits", "fraction"]]
    assert_same_table(one.sample_hits("test-data/genomes", min_sample_fraction=0.5), expected)


def test_sequences_in_memory_of_any_size_give_the_rows_of_their_file(obi):
    index = obi.build("test-data/lambda.fa", "lambda.obi")
    genome = "".join((ROOT / "test-data/lambda.fa").read_text().splitlines()[1:])
    sequences = [genome[: 100 + number] for number in range(3000)] + [genome * 100, genome]
    named = {f"r{number}": letters.encode() for number, letters in enumerate(sequences)}
    assert_same_table(index.query(named), tool_table(f"obi-query -i lambda.obi {write_fasta('all.fa', sequences)}"))
    period = index.counts(genome * 2)[: len(genome)]
    np.testing.assert_array_equal(index.counts(genome * 100, threads=2), np.tile(period, 100)[:-30])


def test_a_string_is_a_path_if_it_names_a_file(obi):
    index = obi.build("test-data/lambda.fa", "lambda.obi", k=3)
    assert index.query("acgt")["length"].tolist() == [4]
    write_fasta("acgt", ["GATTACA"])
    assert index.query("acgt")["length"].tolist() == [7]
    assert index.query(b"acgt")["length"].tolist() == [4]


def test_no_input_gives_empty_results(obi):
    index = obi.build("test-data/genomes", "many.obi", sample_per="file")
    assert index.matrix([]).shape == (0, 4)
    assert index.lookup([]).shape == index.counts("").shape == (0,)
    with pytest.warns(obi.ObiWarning, match="no 31-mers"):
        table = index.query([])
    assert pd.DataFrame(table).shape == pl.DataFrame(table).shape == (0, 7)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("metric", "keywords", "flags"),
    [
        *((metric, {}, "") for metric in ["jaccard", "containment", "mash", "skim", "bray-curtis"]),
        ("skim", {"jukes_cantor": True, "assemblies": "reads"}, "--jukes-cantor --assemblies reads"),
    ],
)
def test_distances_are_those_of_the_tool(obi, metric, keywords, flags):
    files = {"reads": READS, "own": "test-data/genomes/vdv1dwv5.fa", "relative": "test-data/genomes/vdv1.fa"}
    ours = obi.build(files, "all.obi").distances(metric, **keywords)
    theirs = tool_table(f"obi-distance -i all.obi --metric {metric} {flags}", index_col=0)
    np.testing.assert_allclose(ours, theirs, atol=6e-10, rtol=0)


@pytest.mark.filterwarnings("ignore:.*capped")
@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({}, ""),
        ({"mismatches": 1}, "--mismatches 1"),
        ({"mismatches": 2, "exact_3prime": 3, "max_hits": 300}, "--mismatches 2 --exact-3prime 3 --max-hits 300"),
    ],
)
def test_locations_are_those_of_the_tool(obi, keywords, flags):
    reference = obi.FmIndex.build("test-data/genomes", "ours.fmi")
    run("obi-fmindex test-data/genomes -o theirs.fmi && cmp ours.fmi theirs.fmi")
    genome = "".join((ROOT / "test-data/genomes/vdv1.fa").read_text().splitlines()[1:])
    patterns = ["GATT", "TGAATGCTTTAYGANTTG", *(genome[start : start + 18] for start in range(0, 9000, 7))]
    Path("patterns.txt").write_text("\n".join(patterns) + "\n")
    ours = reference.locate(patterns, **keywords)
    assert_same_table(ours, tool_table(f"obi-locate -i theirs.fmi patterns.txt {flags}", names=list(ours)))
