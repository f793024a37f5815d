# What is done with the finished indexes.


rule query:
    """Look up the query's k-mers in one sample."""
    input:
        obi=INDEX,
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
        tool_kib=tool_kib,
    shell:
        r"""
        exec 2> {log:q}
        obi-query --threads {threads} --memory {resources.tool_kib}K \
            --index={input.obi:q} --output={output:q} {input.sequences:q}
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
        tool_kib=tool_kib,
    shell:
        r"""
        exec 2> {log:q}
        obi-fmindex --threads {threads} --memory {resources.tool_kib}K --output={output:q} {input:q}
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
        tool_kib=tool_kib,
    params:
        flags=flags(*MISMATCH_KEYS),
    shell:
        r"""
        exec 2> {log:q}
        obi-locate --threads {threads} --memory {resources.tool_kib}K {params.flags} \
            --index={input.fmi:q} --output={output:q} {input.patterns:q}
        """


rule pcr:
    """Find what the primers amplify in the library."""
    input:
        library=configured_file("pcr"),
        primers=primer_table,
    output:
        amplicons=f"{OUT}/pcr/library.amplicons.fa",
        summary=f"{OUT}/pcr/library.pcr.json",
    log:
        f"{OUT}/logs/pcr.log",
    benchmark:
        f"{OUT}/benchmarks/pcr.tsv"
    retries: RETRIES
    threads: config["threads"]
    resources:
        mem_mb=memory_mb,
        tool_kib=tool_kib,
    params:
        flags=flags(*PCR_KEYS),
        table=primers_flag,
        source=library_flag,
    shell:
        r"""
        exec 2> {log:q}
        obi-pcr --threads {threads} --memory {resources.tool_kib}K {params.flags} {params.table}{input.primers:q} \
            --summary={output.summary:q} --output={output.amplicons:q} {params.source}{input.library:q}
        """


rule html_report:
    """Write the report, and its content for MultiQC."""
    input:
        findings=findings,
        part_reports=part_reports,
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
        tool_kib=tool_kib,
    shell:
        r"""
        exec 2> {log:q}
        # The parts' reports may be too many for a command line, so their folders stand for them.
        mapfile -t folders < <(printf '%s\n' {input.part_reports:q} | sed -n 's|/[^/]*$||p' | uniq)
        obi-report --threads {threads} --memory {resources.tool_kib}K \
            --multiqc={output.multiqc:q} --output={output.html:q} {input.findings:q} "${{folders[@]}}"
        """
