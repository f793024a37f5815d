# Where the files go, and which of them each job reads.

Path(config["outdir"]).mkdir(parents=True, exist_ok=True)
OUT = plain_path(Path(config["outdir"]))

PARTITIONS = [f"part_{number:05}" for number in range(1 << config["partition_bits"])]
WIDTH = config["batch_size"] or 1
# The partitions of each job. A batch is named like a partition, by its own number.
UNITS = {f"part_{first // WIDTH:05}": PARTITIONS[first : first + WIDTH] for first in range(0, len(PARTITIONS), WIDTH)}

# Each way of cutting up the work has its own folders, so that no job reads what another way left behind.
CUT = f"p{config['partition_bits']}"
if config["batch_size"]:
    CUT = f"{CUT}-batches-of-{WIDTH}{'-auto' if config['min_count'] == 'auto' else ''}"
LANES = f"{OUT}/work/lanes/p{config['partition_bits']}/{{sample}}"
PART = f"{OUT}/work/parts/{CUT}/{{sample}}/{{part}}"
RUNS = f"{OUT}/work/runs/{CUT}/{{sample}}"

SEQUENCED = [key for key, sample in SAMPLES.items() if sample.lanes]
COUNTED = [key for key, sample in SAMPLES.items() if sample.counts]
RENAMED = [sample.name for key, sample in SAMPLES.items() if key != sample.name]


def lanes_of(key):
    return {f"lane_{number}": files for number, files in enumerate(SAMPLES[key].lanes, 1)}


def lane_files(wildcards):
    return [plain_path(path) for path in lanes_of(wildcards.sample)[wildcards.lane]]


def sequence_files(wildcards):
    return [plain_path(path) for lane in SAMPLES[wildcards.sample].lanes for path in lane]


def count_files(wildcards):
    return [plain_path(path) for path in SAMPLES[wildcards.sample].counts]


def configured_file(key):
    return lambda wildcards: plain_path(Path(config[key]).resolve())


def scattered(wildcards):
    # Marking these as ancient would spare the other partitions when one file is scattered again, but Snakemake would
    # then keep the old index after the reads had changed.
    folder = LANES.format(sample=wildcards.sample)
    lanes = lanes_of(wildcards.sample)
    return [f"{folder}/{lane}/{part}.skm" for part in UNITS[wildcards.part] for lane in lanes]


def every_part(extension):
    return lambda wildcards: [f"{PART.format(sample=wildcards.sample, part=part)}.{extension}" for part in UNITS]


def threshold_file(wildcards):
    return f"{OUT}/{wildcards.sample}.estimate.json" if config["min_count"] == "auto" else []


def indexes(wildcards):
    return [f"{OUT}/{key}.obi" for key in SAMPLES]


def run_reports(wildcards):
    """These are logs and not inputs, so that the report never reruns a job whose work folder was cleared."""
    lanes = [f"{LANES.format(sample=key)}/{key}.{lane}.scatter.json" for key in SEQUENCED for lane in lanes_of(key)]
    imports = [f"{OUT}/work/imports/{key}.import.json" for key in COUNTED]
    return [*lanes, *imports, *(RUNS.format(sample=key) for key in SEQUENCED)]


def under_stand_in(wildcards):
    return f"{OUT}/{plain_id(wildcards.name)}.{wildcards.extension}"


def results(wildcards):
    # The executor is not yet known while the Snakefile is read.
    check_submission()
    files = []
    for sample in SAMPLES.values():
        wanted = {"obi": True, "histo": sample.lanes, "estimate.json": sample.lanes, "query.tsv": "query" in config}
        files += [f"{OUT}/{sample.name}.{extension}" for extension, asked in wanted.items() if asked]
    wanted = {
        "merged/all.obi": config["merge"] or "distance" in config or GROUPS,
        "merged/distances.tsv": "distance" in config,
        "merged/selected.obi": GROUPS,
        "locate/reference.fmi": "reference" in config,
        "locate/patterns.bed": "locate" in config,
        "report.html": True,
    }
    return files + [f"{OUT}/{name}" for name, asked in wanted.items() if asked]
