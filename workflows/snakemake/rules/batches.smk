# A piped job for each batch of partitions, whose tools share the job's memory equally. An automatic threshold needs
# the spectra of all batches, so it cuts the pipe in two.

if config["min_count"] == "auto":

    rule batch_count:
        """Count the k-mers of some partitions."""
        input:
            scattered,
        output:
            cnt=f"{PART}.cnt",
            spectrum=f"{PART}.histo",
        log:
            err=f"{OUT}/logs/batch_count/{{sample}}.{{part}}.log",
            derep=f"{RUNS}/{{part}}.derep.json",
            counts=f"{RUNS}/{{part}}.count.json",
        benchmark:
            f"{OUT}/benchmarks/batch_count/{{sample}}.{{part}}.tsv"
        retries: RETRIES
        threads: config["threads"]
        resources:
            mem_mb=memory_mb,
        shell:
            r"""
            exec 2> {log.err:q}
            share="--threads {threads} --memory $(({resources.mem_mb} * 450))K"
            obi-derep $share --report={log.derep:q} {input:q} |
                obi-count $share --report={log.counts:q} --spectrum={output.spectrum:q} --output={output.cnt:q}
            """

    rule batch_index:
        """Index the counted k-mers of some partitions."""
        input:
            cnt=f"{PART}.cnt",
            estimate=threshold_file,
        output:
            obi=temp(f"{PART}.obi"),
        log:
            err=f"{OUT}/logs/batch_index/{{sample}}.{{part}}.log",
            compact=f"{RUNS}/{{part}}.compact.json",
            unitig=f"{RUNS}/{{part}}.unitig.json",
            mphf=f"{RUNS}/{{part}}.mphf.json",
        benchmark:
            f"{OUT}/benchmarks/batch_index/{{sample}}.{{part}}.tsv"
        retries: RETRIES
        threads: config["threads"]
        resources:
            mem_mb=memory_mb,
        params:
            threshold=threshold_flags,
            ceiling=flags("max_count"),
            layout=flags(*INDEX_KEYS),
            sample=sample_flag,
        shell:
            r"""
            exec 2> {log.err:q}
            share="--threads {threads} --memory $(({resources.mem_mb} * 300))K"
            obi-compact $share --report={log.compact:q} {params.threshold:q} {params.ceiling} {input.cnt:q} |
                obi-unitig $share --report={log.unitig:q} |
                obi-mphf $share --report={log.mphf:q} {params.layout} {params.sample:q} --output={output.obi:q}
            """

else:

    rule batch:
        """Run some partitions through every phase."""
        input:
            scattered,
        output:
            obi=temp(f"{PART}.obi"),
            spectrum=f"{PART}.histo",
        log:
            err=f"{OUT}/logs/batch/{{sample}}.{{part}}.log",
            derep=f"{RUNS}/{{part}}.derep.json",
            counts=f"{RUNS}/{{part}}.count.json",
            compact=f"{RUNS}/{{part}}.compact.json",
            unitig=f"{RUNS}/{{part}}.unitig.json",
            mphf=f"{RUNS}/{{part}}.mphf.json",
        benchmark:
            f"{OUT}/benchmarks/batch/{{sample}}.{{part}}.tsv"
        retries: RETRIES
        threads: config["threads"]
        resources:
            mem_mb=memory_mb,
        params:
            threshold=threshold_flags,
            ceiling=flags("max_count"),
            layout=flags(*INDEX_KEYS),
            sample=sample_flag,
        shell:
            r"""
            exec 2> {log.err:q}
            share="--threads {threads} --memory $(({resources.mem_mb} * 180))K"
            obi-derep $share --report={log.derep:q} {input:q} |
                obi-count $share --report={log.counts:q} --spectrum={output.spectrum:q} |
                obi-compact $share --report={log.compact:q} {params.threshold:q} {params.ceiling} |
                obi-unitig $share --report={log.unitig:q} |
                obi-mphf $share --report={log.mphf:q} {params.layout} {params.sample:q} --output={output.obi:q}
            """
