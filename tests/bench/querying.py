"""Queries of one sample's index, and the filtering of reads, beside SSHash and Deacon."""

import statistics

from measure import Bench, rounded_down
from searching import bits_per_kmer, hits_and_kmers, number_after, patterns, query_command

# The hits and the k-mers of each file against chrx.
KNOWN = {"hits": (100_502_380, 105_964_320), "misses": (1_909_667, 111_627_480)}
MAMMAL_KMERS = 2_679_905_307
# SSHash takes over ten minutes to index the mammal, so its index is kept from run to run, beside the workloads.
MAMMAL_SSHASH = "../sshash/mammal_ss"
# The level at which obi-query writes gzip, which is also Deacon's default.
GZIP_LEVEL = 2


def query(bench: Bench) -> None:
    bench.sh("""
        obi-build data/chrx.fa --until compact | obi-stitch --format simplitigs -o chrx.simplitigs.fa
        sshash build -i chrx.simplitigs.fa -k 31 -m 15 -t 2 -o ss
        obi-build data/chrx.fa --keep-intermediate chrx -o dense.obi
        obi-mphf chrx --no-counts -o presence.obi
        obi-mphf chrx --evidence exact -o exact.obi
        obi-mphf chrx --evidence approx --no-counts -o approx.obi
        pigz -c data/hits.fq > hits.fq.gz
    """)
    peer_bits = f"SSHash {8 * bench.size('ss.ssi*') / 59_917_781:.2f}"
    bench.at_most(
        "dense index of `chrx`, no counts", bits_per_kmer(bench, "presence.obi"), "bits per k-mer", 10, peer_bits
    )
    bench.at_most("dense, with counts", bits_per_kmer(bench, "dense.obi"), "bits per k-mer", 12)
    bench.row("exact, with counts", f"{bits_per_kmer(bench, 'exact.obi'):.2f} bits per k-mer")
    bench.at_most("approx, 8 bits, no counts", bits_per_kmer(bench, "approx.obi"), "bits per k-mer", 11.5)
    for name, known in KNOWN.items():
        reads = f"data/{name}.fq"
        commands = [query_command("dense", reads), query_command("exact", reads)]
        dense, exact, peer = bench.race([*commands, f"sshash query --streaming -i ss -q {reads} > ss.out 2>&1"])
        bench.sh("cmp dense.tsv exact.tsv")
        bench.same(name, hits_and_kmers(bench, "dense.tsv"), known)
        bench.same(name, number_after("Found:", bench.sh("cat ss.out")), known[0])
        bench.faster(f"query `{name}.fq`, dense, one thread", dense, "SSHash", peer, 5 if name == "hits" else 4)
        bench.faster(f"query `{name}.fq`, exact, one thread", exact, "SSHash", peer, 2)
    for reads in ["data/hits.fq", "hits.fq.gz"]:
        two, one = bench.race([query_command("dense", reads, n) for n in (2, 1)])
        bench.faster(f"query `{reads.removeprefix('data/')}`, two threads", two, "one thread", one, 1.8)
    points(bench)


def points(bench: Bench) -> None:
    file = patterns(bench, 31, 61, 1_000_000)
    commands = [f"bench-aid points dense.obi < {file}", f"sshash point-bench -i ss -q {file}"]
    outputs = [[bench.sh(command) for command in commands] for _ in range(bench.runs)]
    for pair in outputs:
        bench.same("single lookups", *(number_after("found_kmers =", text) for text in pair))
    ours, peer = (statistics.median(number_after("time_per_kmer =", pair[i]) for pair in outputs) for i in (0, 1))
    figure = f"{rounded_down(peer / ours):.2f}×"
    bench.row("single random lookups", f"{ours:.0f} ns", f"SSHash {peer:.0f} ns", figure, "≥ 1×", ours <= peer)
    [one] = bench.race([f"obi-query -i dense.obi --kmer $(sed -n '2{{p;q}}' {file}) > one.tsv"])
    bench.same("one k-mer", hits_and_kmers(bench, "one.tsv"), (1, 1))
    bench.row("`obi-query --kmer`, the whole command", f"{1000 * one.seconds:.0f} ms")


def mammal_queries(bench: Bench) -> None:
    build = "obi-build data/mammal.fa -t 2 --tmp-dir ."
    if not (bench.folder / f"{MAMMAL_SSHASH}.done").exists():
        bench.sh(f"""
            mkdir -p $(dirname {MAMMAL_SSHASH})
            {build} --until compact | obi-stitch --format simplitigs --tmp-dir . -o simplitigs.fa
            sshash build -i simplitigs.fa -k 31 -m 21 -t 2 -o {MAMMAL_SSHASH}
            rm simplitigs.fa; touch {MAMMAL_SSHASH}.done
        """)
    peer_bits = f"SSHash {8 * bench.size(f'{MAMMAL_SSHASH}.ssi*') / MAMMAL_KMERS:.2f}"
    bench.sh(f"{build} --no-counts -o mammal.obi")
    bits = bits_per_kmer(bench, "mammal.obi")
    bench.at_most("dense index of `mammal`, no counts", bits, "bits per k-mer", 9, peer_bits)
    bench.sh(f"rm mammal.obi; {build} -o mammal.obi")
    bench.row("dense, with counts", f"{bits_per_kmer(bench, 'mammal.obi'):.2f} bits per k-mer")
    reads = "data/mammal_hits.fq"
    commands = [query_command("mammal", reads), f"sshash query --streaming -i {MAMMAL_SSHASH} -q {reads} > ss.out 2>&1"]
    # This brings both indexes into the page cache.
    bench.race(commands, runs=1)
    ours, peer = bench.race(commands)
    bench.same("hits", hits_and_kmers(bench, "mammal.tsv")[0], number_after("Found:", bench.sh("cat ss.out")))
    bench.faster("query `mammal_hits.fq`, dense, one thread", ours, "SSHash", peer, 5)


def filtering(bench: Bench) -> None:
    """Deacon looks up only minimizers, so it leaves other reads. Ours must be those that a full query leaves."""
    bench.sh("""
        obi-build data/chrx.fa -o chrx.obi
        deacon index build data/chrx.fa -o chrx.idx
        cat data/hits.fq data/misses.fq > reads.fq
        pigz -k reads.fq
        obi-query -i chrx.obi reads.fq --discard expected.fq -o /dev/null
    """)
    for ending, job in [("fq", "remove `chrx` reads from `hits.fq` and `misses.fq`"), ("fq.gz", "the same in gzip")]:
        ours, peer = bench.race(
            [
                f"obi-query -i chrx.obi reads.{ending} -t 2 --format none --discard ours.{ending}",
                f"deacon filter -d -t 2 --compression-level {GZIP_LEVEL} chrx.idx reads.{ending} -o peer.{ending}",
            ]
        )
        bench.sh(f"gzip -dcf ours.{ending} | cmp - expected.fq")
        bench.faster(job, ours, "Deacon", peer, 1.2)
    ours_left, peer_left = (int(bench.sh(f"wc -l < {name}.fq")) // 4 for name in ("ours", "peer"))
    bench.row("the reads that are left", f"{ours_left:,}", f"Deacon {peer_left:,}")

    def gzip_size(name: str) -> str:
        packed_bytes = bench.size(f"{name}.fq.gz")
        return f"{packed_bytes / 1e6:.1f} MB, {100 * packed_bytes / bench.size(f'{name}.fq'):.1f}% of the text"

    bench.row("their size in gzip", gzip_size("ours"), f"Deacon {gzip_size('peer')}")
