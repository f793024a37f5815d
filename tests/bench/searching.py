"""Many samples, beside KMC."""

import itertools
import json
import re

from building import kmc
from measure import Bench


def number_after(label: str, text: str) -> float:
    found = re.search(rf"{label}\s*([\d.]+)", text)
    if not found:
        raise SystemExit(f"no {label} in {text}")
    return float(found[1])


def bits_per_kmer(bench: Bench, index: str) -> float:
    return float(json.loads(bench.sh(f"obi-info --json {index}"))["bits_per_kmer"])


def query_command(index: str, reads: str, threads: int = 1) -> str:
    return f"obi-query -i {index}.obi {reads} -t {threads} > {index}.tsv"


def hits_and_kmers(bench: Bench, table: str) -> tuple[int, ...]:
    return tuple(map(int, bench.sh(f"awk 'NR > 1 {{ h += $4; k += $3 }} END {{ print h, k }}' {table}").split()))


def patterns(bench: Bench, length: int, step: int, most: int) -> str:
    name = f"p{length}-{step}.fa"
    bench.sh(f"""
        seqkit sliding -W {length} -s {step} data/chrx.fa | seqkit grep -s -v -p N | seqkit shuffle -s 7 --quiet > all.fa
        seqkit head -n {most} all.fa | seqkit replace -p '.+' -r 'p{{nr}}' -w 0 > {name}
    """)
    return name


def samples(bench: Bench) -> None:
    names = sorted(path.stem for path in bench.folder.glob("data/genomes/*.fa"))
    builds = "\n".join(f"obi-build data/genomes/{name}.fa -t 2 --no-counts -o g/{name}.obi" for name in names)
    merge = "obi-merge g/*.obi --flatten -t 2 -o all.obi; obi-distance -i all.obi -t 2 -o all.tsv"
    [ours] = bench.race([f"mkdir -p g k\n{builds}\n{merge}"])
    pairs = list(itertools.combinations(names, 2))
    counts = [kmc(f"data/genomes/{name}.fa", 1, "-fm", out=f"k/{name}") for name in names]
    meets = [f"kmc_tools -hp -t2 simple k/{a} k/{b} intersect k/{a}+{b}" for a, b in pairs]
    peer = bench.once("\n".join(counts + meets))

    def kmers(name: str) -> float:
        return number_after("total k-mers *:", bench.sh(f"kmc_tools info k/{name}"))

    header, *rows = (line.split("\t") for line in bench.sh("cat all.tsv").splitlines())
    table = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    for a, b in pairs:
        both = kmers(f"{a}+{b}")
        bench.same(f"{a} and {b}", table[a][b], f"{1 - both / (kmers(a) + kmers(b) - both):.9f}")
    bench.sh("rm -r k")
    bench.faster("20 genomes: build, merge, all distances", ours, "KMC and `kmc_tools` (one run)", peer, 2)
    bench.at_most("their flattened presence index", bits_per_kmer(bench, "all.obi"), "bits per k-mer", 16)

    # Reads of all the genomes, against the same k-mers as one sample.
    bench.sh("obi-build data/genomes -o one.obi --no-counts; seqkit sliding -W 150 -s 100 data/genomes/* > g.fa")
    many, one = bench.race([query_command("all", "g.fa"), query_command("one", "g.fa")])
    bench.same("hits", hits_and_kmers(bench, "all.tsv"), hits_and_kmers(bench, "one.tsv"))
    bench.slower("query on it", many, "one sample", one, 2)

    bench.sh("obi-merge $(ls g/*.obi | head -n 19) --flatten -o 19.obi")
    add, flatten = bench.race([f"obi-merge 19.obi g/{names[-1]}.obi {flag} -o 20.obi" for flag in ("", "--flatten")])
    bench.faster("adding the 20th as a layer", add, "`--flatten`", flatten)

    bench.sh("""
        mkdir -p small; seqkit sliding -W 50000 -s 50000 data/genomes/* > windows.fa
        seqkit head -n 1000 -w 0 windows.fa | split -l 2 -d -a 4 - small/
        ls small | xargs -P 2 -I {} obi-build small/{} -q -t 1 -o small/{}.obi
    """)
    thousand = bench.once("ulimit -n 64; obi-merge small/*.obi --memory 1G -t 2 -o 1000.obi")
    bench.same("samples", len(json.loads(bench.sh("obi-info --json 1000.obi"))["samples"]), 1000)
    job = f"merge 1,000 samples of 50 kbp under `ulimit -n 64`, in {thousand.seconds:.1f} s"
    bench.at_most(job, thousand.peak_mib, "MiB", 1024)
