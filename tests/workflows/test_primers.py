"""Places with mismatches and amplicons from the pipelines are those of the tools run by hand."""

from engines import DATA, Engine, tool

LAMBDA = DATA / "lambda.fa"
BASES = "".join(LAMBDA.read_text().splitlines()[1:])


def changed(bases: str, at: int) -> str:
    return bases[:at] + ("C" if bases[at] == "A" else "A") + bases[at + 1 :]


def reverse_complement(bases: str) -> str:
    return bases.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def pair(start: int, end: int, mismatch_at: int = 5) -> list[str]:
    """The primers just outside `start` and `end`, with one mismatch in the forward one."""
    return [changed(BASES[start - 20 : start], mismatch_at), reverse_complement(BASES[end : end + 20])]


def test_a_table_of_primers_and_every_flag_reach_the_tools(engine: Engine) -> None:
    pairs = {
        "plain": pair(1000, 1300),
        "over_the_origin": pair(len(BASES) - 100, 100),
        "short": pair(5000, 5050),
        "long": pair(9000, 12000),
        "end": pair(20000, 20300, mismatch_at=19),
    }
    table = engine.folder / "it's $(touch ran).csv"
    table.write_text("name,forward,reverse\n" + "".join(f"{name},{','.join(two)}\n" for name, two in pairs.items()))
    patterns = engine.folder / "patterns.txt"
    patterns.write_text(f"{pairs['plain'][0]}\n{pairs['end'][0]}\n")
    ran = engine.run(
        input=engine.sheet(["phage", LAMBDA]),
        mode="sample",
        reference=LAMBDA,
        locate=patterns,
        pcr=LAMBDA,
        primers=table,
        mismatches=1,
        exact_3prime=2,
        min_length=100,
        max_length=1000,
        circular="true",
        keep_primers="true",
    )
    assert ran == dict.fromkeys(["build", "fmindex", "locate", "pcr", "report"], 1)

    tolerance = ["--mismatches=1", "--exact-3prime=2"]
    places = (engine.out / "locate/patterns.bed").read_bytes()
    assert places == tool("locate", "--reference", LAMBDA, *tolerance, patterns)
    assert [row.split()[4] for row in places.splitlines()] == [b"1"]

    summary = engine.folder / "summary.json"
    flags = [*tolerance, "--min-length=100", "--max-length=1000", "--circular", "--keep-primers"]
    amplicons = (engine.out / "pcr/library.amplicons.fa").read_bytes()
    assert amplicons == tool("pcr", LAMBDA, "--primers", table, *flags, "--summary", summary)
    assert amplicons.count(b">") == 2
    assert (engine.out / "pcr/library.pcr.json").read_text() == summary.read_text()
    assert "over_the_origin" in (engine.out / "report.html").read_text()
    assert not list(engine.folder.rglob("ran"))


def test_one_pair_of_primers_searches_an_fm_index(engine: Engine) -> None:
    index = engine.folder / "phage.fmi"
    tool("fmindex", LAMBDA, "-o", index)
    forward, reverse = pair(1000, 1300)
    sheet = engine.sheet(["phage", LAMBDA])
    engine.run(input=sheet, mode="sample", pcr=index, forward=forward, reverse=reverse, mismatches=1)
    amplicons = (engine.out / "pcr/library.amplicons.fa").read_bytes()
    assert amplicons == tool("pcr", LAMBDA, "--forward", forward, "--reverse", reverse, "--mismatches=1")
    assert "".join(amplicons.decode().splitlines()[1:]) == BASES[1000:1300]
