# A job for each phase of each partition. The counts are kept, so that a new min_count starts from them.


rule derep:
    """Merge the partition's equal super-k-mers from all lanes."""
    input:
        scattered,
    output:
        temp(f"{PART}.drp"),
    log:
        err=f"{OUT}/logs/derep/{{sample}}.{{part}}.log",
        run=f"{RUNS}/{{part}}.derep.json",
    benchmark:
        f"{OUT}/benchmarks/derep/{{sample}}.{{part}}.tsv"
    retries: RETRIES
    threads: 1
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log.err:q}
        obi-derep --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            --output={output:q} {input:q}
        """


rule count:
    """Give every k-mer its exact total."""
    input:
        f"{PART}.drp",
    output:
        cnt=f"{PART}.cnt",
        spectrum=f"{PART}.histo",
    log:
        err=f"{OUT}/logs/count/{{sample}}.{{part}}.log",
        run=f"{RUNS}/{{part}}.count.json",
    benchmark:
        f"{OUT}/benchmarks/count/{{sample}}.{{part}}.tsv"
    retries: RETRIES
    threads: 1
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log.err:q}
        obi-count --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            --spectrum={output.spectrum:q} --output={output.cnt:q} {input:q}
        """


rule compact:
    """Keep the k-mers whose counts lie within the bounds."""
    input:
        cnt=f"{PART}.cnt",
        estimate=threshold_file,
    output:
        temp(f"{PART}.cmp"),
    log:
        err=f"{OUT}/logs/compact/{{sample}}.{{part}}.log",
        run=f"{RUNS}/{{part}}.compact.json",
    benchmark:
        f"{OUT}/benchmarks/compact/{{sample}}.{{part}}.tsv"
    retries: RETRIES
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        threshold=threshold_flags,
        ceiling=flags("max_count"),
    shell:
        r"""
        exec 2> {log.err:q}
        obi-compact --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            {params.threshold:q} {params.ceiling} --output={output:q} {input.cnt:q}
        """


rule unitig:
    """Join the k-mers into the partition's maximal unitigs."""
    input:
        f"{PART}.cmp",
    output:
        temp(f"{PART}.utg"),
    log:
        err=f"{OUT}/logs/unitig/{{sample}}.{{part}}.log",
        run=f"{RUNS}/{{part}}.unitig.json",
    benchmark:
        f"{OUT}/benchmarks/unitig/{{sample}}.{{part}}.tsv"
    retries: RETRIES
    threads: 1
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log.err:q}
        obi-unitig --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            --output={output:q} {input:q}
        """


rule mphf:
    """Turn the unitigs into their partition of the index."""
    input:
        f"{PART}.utg",
    output:
        temp(f"{PART}.obi"),
    log:
        err=f"{OUT}/logs/mphf/{{sample}}.{{part}}.log",
        run=f"{RUNS}/{{part}}.mphf.json",
    benchmark:
        f"{OUT}/benchmarks/mphf/{{sample}}.{{part}}.tsv"
    retries: RETRIES
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        layout=flags(*INDEX_KEYS),
        sample=sample_flag,
    shell:
        r"""
        exec 2> {log.err:q}
        obi-mphf --threads {threads} --memory $(({resources.mem_mb} * 900))K --report={log.run:q} \
            {params.layout} {params.sample:q} --output={output:q} {input:q}
        """
