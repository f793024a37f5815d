"""What too short a minimizer costs, on a model of a large index.

The super-k-mers of a minimizer depend on the k-mers per 4^m and on the window, k - m + 1. So k = 27 and m = 11 stand for
k = 31 and m = 15, with 256 times fewer k-mers.
"""

import random

from measure import Bench

K = 27
DEFAULT_M = 11
# The k-mers per 4^m. A human genome has 2.5 at m = 15, and obi-estimate suggests a longer m above 4.
LOADS = [2.5, 4, 8, 28]
QUERY_BASES = 10_000_000
READ_BASES = 150
LETTERS = bytes(b"ACGT"[byte % 4] for byte in range(256))


def minimizers(bench: Bench) -> None:
    sequence = random.Random(1).randbytes(int(max(LOADS) * 4**DEFAULT_M)).translate(LETTERS)
    reads = (b">r\n" + sequence[start : start + READ_BASES] + b"\n" for start in range(0, QUERY_BASES, READ_BASES))
    (bench.folder / "reads.fa").write_bytes(b"".join(reads))
    for load in LOADS:
        kmers = int(load * 4**DEFAULT_M)
        (bench.folder / "model.fa").write_bytes(b">model\n" + sequence[:kmers] + b"\n")
        lengths = [DEFAULT_M, DEFAULT_M + 2]
        for m in lengths:
            bench.sh(f"obi-build model.fa -k {K} -m {m} --no-counts -t 2 -o {m}.obi")
        costs = bench.race([f"obi-query -i {m}.obi reads.fa -t 1 > {m}.tsv" for m in lengths])
        bench.sh(f"cmp {lengths[0]}.tsv {lengths[1]}.tsv")
        short, long = (
            f"{8 * bench.size(f'{m}.obi') / kmers:.2f} bits, {1e9 * cost.cpu_seconds / QUERY_BASES:.0f} ns"
            for m, cost in zip(lengths, costs, strict=True)
        )
        bench.row(f"{load:g} k-mers per 4^m, as {load * 4**15 / 1e9:.1f} billion at m = 15", short, f"m + 2: {long}")
