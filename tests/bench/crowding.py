"""What too short a minimizer costs, on a model of a large index.

The super-k-mers of a minimizer depend on the k-mers per 4^m and on the window, k - m + 1. So k = 25 and m = 9 stand for
k = 31 and m = 15, with 4,096 times fewer k-mers. The sequence is human, as repeats make crowding set in earlier.
"""

import json

from measure import Bench

K = 25
LENGTHS = [9, 11]
# The bases per 4^m. obi-estimate suggests a longer m above 4 k-mers per 4^m.
LOADS = [2.7, 4.3, 8.7, 31]
# The model starts this far into the chromosome, past the repeats at its tip.
FIRST_BYTE = 20_000_000


def minimizers(bench: Bench) -> None:
    with (bench.folder / "data/chrx.fa").open("rb") as chromosome:
        chromosome.seek(FIRST_BYTE)
        sequence = chromosome.read(FIRST_BYTE).replace(b"\n", b"")
    for load in LOADS:
        (bench.folder / "model.fa").write_bytes(b">model\n" + sequence[: int(load * 4 ** LENGTHS[0])] + b"\n")
        builds = (f"obi-build model.fa -k {K} -m {m} -p 0 --no-counts | obi-info --json" for m in LENGTHS)
        short, long = (json.loads(bench.sh(build)) for build in builds)
        bench.same("the model", short["kmers"], long["kmers"])
        billions = short["kmers"] * 4 ** (15 - LENGTHS[0]) / 1e9
        bench.row(
            f"a model of {billions:.1f} billion k-mers",
            f"m = 15: {short['bits_per_kmer']:.2f} bits per k-mer",
            f"m = 17: {long['bits_per_kmer']:.2f}",
        )
