# Rules that run only when their files are named as targets.


rule estimate:
    """Suggest parameters from a sample's sequences, before any build."""
    input:
        sequence_files,
    output:
        f"{OUT}/estimate/{{sample}}.json",
    log:
        f"{OUT}/logs/estimate/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/estimate/{{sample}}.tsv"
    wildcard_constraints:
        sample=one_of(SEQUENCED),
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        flags=flags(*KMER_KEYS),
    shell:
        r"""
        exec 2> {log:q}
        obi-estimate --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            {params.flags} --output={output:q} {input:q}
        """


rule build:
    """Build a sample's index in one job."""
    input:
        sequence_files,
    output:
        f"{OUT}/build/{{sample}}.obi",
    log:
        f"{OUT}/logs/build/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/build/{{sample}}.tsv"
    wildcard_constraints:
        sample=one_of(SEQUENCED),
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        flags=flags(*BUILD_KEYS),
        sample=sample_flag,
    shell:
        r"""
        exec 2> {log:q}
        obi-build --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            {params.flags} {params.sample:q} --output={output:q} {input:q}
        """


rule dump:
    """Print a sample's k-mers and counts."""
    input:
        f"{OUT}/{{sample}}.obi",
    output:
        f"{OUT}/dump/{{sample}}.tsv",
    log:
        f"{OUT}/logs/dump/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/dump/{{sample}}.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log:q}
        obi-dump --threads {threads} --memory $(({resources.mem_mb} * 900))K --output={output:q} {input:q}
        """


rule info:
    """Describe a sample's index."""
    input:
        f"{OUT}/{{sample}}.obi",
    output:
        f"{OUT}/info/{{sample}}.json",
    log:
        f"{OUT}/logs/info/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/info/{{sample}}.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log:q}
        obi-info --threads {threads} --memory $(({resources.mem_mb} * 900))K --json --output={output:q} {input:q}
        """
