# What is done with the finished indexes.


rule query:
    """Look up the query's k-mers in one sample."""
    input:
        obi=f"{OUT}/{{sample}}.obi",
        sequences=configured_file("query"),
    output:
        f"{OUT}/{{sample}}.query.tsv",
    log:
        f"{OUT}/logs/query/{{sample}}.log",
    benchmark:
        f"{OUT}/benchmarks/query/{{sample}}.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log:q}
        obi-query --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            --index={input.obi:q} --output={output:q} {input.sequences:q}
        """


rule merge:
    """Merge the samples into one index, with their columns in the sheet's order."""
    input:
        indexes,
    output:
        f"{OUT}/merged/all.obi",
    log:
        f"{OUT}/logs/merge.log",
    benchmark:
        f"{OUT}/benchmarks/merge.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        flags=flags("flatten", "no_counts"),
        columns=list(SAMPLES),
    shell:
        r"""
        exec 2> {log:q}
        obi-merge --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            {params.flags} --output={output:q} {input:q}
        """


rule distance:
    """Give the distances between the samples."""
    input:
        f"{OUT}/merged/all.obi",
    output:
        f"{OUT}/merged/distances.tsv",
    log:
        f"{OUT}/logs/distance.log",
    benchmark:
        f"{OUT}/benchmarks/distance.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        metric=config.get("distance", "jaccard"),
    shell:
        r"""
        exec 2> {log:q}
        obi-distance --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            --metric={params.metric} --index={input:q} --output={output:q}
        """


rule select:
    """Index the k-mers that one group of samples has and another lacks."""
    input:
        f"{OUT}/merged/all.obi",
    output:
        f"{OUT}/merged/selected.obi",
    log:
        f"{OUT}/logs/select.log",
    benchmark:
        f"{OUT}/benchmarks/select.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        groups=lambda wildcards: GROUPS,
    shell:
        r"""
        exec 2> {log:q}
        obi-select --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            {params.groups:q} --index={input:q} --output={output:q}
        """


rule fmindex:
    """Build an FM-index of the reference."""
    input:
        configured_file("reference"),
    output:
        f"{OUT}/locate/reference.fmi",
    log:
        f"{OUT}/logs/fmindex.log",
    benchmark:
        f"{OUT}/benchmarks/fmindex.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log:q}
        obi-fmindex --threads {threads} --memory $(({resources.mem_mb} * 900))K --output={output:q} {input:q}
        """


rule locate:
    """Find the patterns in the reference."""
    input:
        fmi=f"{OUT}/locate/reference.fmi",
        patterns=configured_file("locate"),
    output:
        f"{OUT}/locate/patterns.bed",
    log:
        f"{OUT}/logs/locate.log",
    benchmark:
        f"{OUT}/benchmarks/locate.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    shell:
        r"""
        exec 2> {log:q}
        obi-locate --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            --index={input.fmi:q} --output={output:q} {input.patterns:q}
        """


rule html_report:
    """Write the report, and its content for MultiQC."""
    input:
        indexes,
        [f"{OUT}/{key}.histo" for key in SEQUENCED],
        f"{OUT}/merged/distances.tsv" if "distance" in config else [],
    output:
        html=f"{OUT}/report.html",
        multiqc=directory(f"{OUT}/multiqc"),
    log:
        f"{OUT}/logs/html_report.log",
    benchmark:
        f"{OUT}/benchmarks/html_report.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
    params:
        runs=run_reports,
    shell:
        r"""
        exec 2> {log:q}
        runs=()
        for run in {params.runs:q}; do
            if [[ -e $run ]]; then runs+=("$run"); fi
        done
        obi-report --threads {threads} --memory $(({resources.mem_mb} * 900))K \
            --multiqc={output.multiqc:q} --output={output.html:q} {input:q} "${{runs[@]}}"
        """
