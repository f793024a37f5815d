# The ends of a build: lanes in, and whole samples out.


rule scatter:
    """Split one lane into super-k-mers, a file a partition."""
    input:
        lane_files,
    output:
        [f"{LANES}/{{lane}}/{part}.skm" for part in PARTITIONS],
    log:
        err=f"{OUT}/logs/scatter/{{sample}}.{{lane}}.log",
        run=f"{LANES}/{{sample}}.{{lane}}.scatter.json",
    benchmark:
        f"{OUT}/benchmarks/scatter/{{sample}}.{{lane}}.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        flags=flags(*KMER_KEYS, "partition_bits"),
        folder=lambda wildcards, output: os.path.dirname(output[0]),
    shell:
        r"""
        exec 2> {log.err:q}
        obi-scatter --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            {params.flags} --output={params.folder:q}/ {input:q}
        """


rule spectrum:
    """Sum the partitions' spectra, and estimate the threshold, coverage and genome size from the sum."""
    input:
        every_part("histo"),
    output:
        spectrum=f"{OUT}/{{sample}}.histo",
        estimate=f"{OUT}/{{sample}}.estimate.json",
    log:
        f"{OUT}/logs/spectrum/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/spectrum/{{sample}}.tsv"
    wildcard_constraints:
        sample=one_of(SEQUENCED),
    retries: RETRIES
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        k=config.get("kmer_size", 31),
    shell:
        r"""
        exec 2> {log:q}
        printf '%s\0' {input:q} | xargs -0 cat |
            awk '{{ sum[$1] += $2 }} END {{ for (n in sum) printf "%s %.0f\n", n, sum[n] }}' |
            sort -n > {output.spectrum:q}
        obi-estimate --threads {threads} --memory $(({resources.mem_mb} * 900))K --histogram \
            --kmer-size={params.k} --output={output.estimate:q} {output.spectrum:q}
        """


rule gather:
    """Join the partitions into one index, and fail unless it is whole."""
    input:
        every_part("obi"),
    output:
        f"{OUT}/{{sample}}.obi",
    log:
        f"{OUT}/logs/gather/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/gather/{{sample}}.tsv"
    wildcard_constraints:
        sample=one_of(SEQUENCED),
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log:q}
        printf '%s\0' {input:q} | xargs -0 cat > {output:q}.part
        obi-info --threads {threads} --memory $(({resources.mem_mb} * 900))K --whole --verify {output:q}.part >&2
        mv {output:q}.part {output:q}
        """


rule import_counts:
    """Turn another counter's k-mers into an index."""
    input:
        count_files,
    output:
        f"{OUT}/{{sample}}.obi",
    log:
        err=f"{OUT}/logs/import_counts/{{sample}}.log",
        run=f"{OUT}/work/imports/{{sample}}.import.json",
    benchmark:
        f"{OUT}/benchmarks/import_counts/{{sample}}.tsv"
    wildcard_constraints:
        sample=one_of(COUNTED),
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        flags=flags(*BUILD_KEYS),
        sample=sample_flag,
    shell:
        r"""
        exec 2> {log.err:q}
        obi-import --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            {params.flags} {params.sample:q} --output={output:q} {input:q}
        """


rule true_name:
    """Copy a result from a sample's stand-in to its name. It is local, so the name never reaches a scheduler."""
    input:
        under_stand_in,
    output:
        f"{OUT}/{{name}}.{{extension}}",
    log:
        f"{OUT}/logs/true_name/{{name}}.{{extension}}.log",
    wildcard_constraints:
        name=one_of(RENAMED),
        extension=one_of(["obi", "histo", "estimate.json", "query.tsv"]),
    localrule: True
    shell:
        "cp {input:q} {output:q} 2> {log:q}"
