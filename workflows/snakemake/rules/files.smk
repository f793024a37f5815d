# Where the files go, and which of them each job reads.

OUT = results_folder(config["outdir"])

# A part is the partitions of one job.
PARTS = batch_names(PLAN.partition_bits, PLAN.batch_size)
PART_NUMBERS = {part: number for number, part in enumerate(PARTS)}

# Each way of cutting up the work has its own folders, so that no job reads what another way left behind.
CUT = f"p{PLAN.partition_bits}-batches-of-{PLAN.batch_size}" if PLAN.batch_size else f"p{PLAN.partition_bits}"
PIPES = f"{CUT}-auto" if PLAN.batch_size and config["min_count"] == "auto" else CUT
LANES = f"{OUT}/work/lanes/{CUT}/{{sample}}"
PART = f"{OUT}/work/parts/{PIPES}/{{sample}}/{{part}}"
MERGED_PARTS = f"{OUT}/work/merged/{CUT}"
# The report reads the jobs' run reports, so they are not in the work folder, which may be removed.
SAMPLE_RUNS = f"{OUT}/runs/samples"
LANE_RUNS = f"{OUT}/runs/lanes/{CUT}"
RUNS = f"{OUT}/runs/parts/{PIPES}/{{sample}}"

SUBFOLDER = "partitions/" if config["keep_partitions"] else ""
INDEX = f"{OUT}/{SUBFOLDER}{{sample}}.obi"
# A tool writes a folder when its output ends in a slash.
SLASH = os.sep if config["keep_partitions"] else ""

SEQUENCED = [key for key, sample in SAMPLES.items() if sample.lanes]
COUNTED = [key for key, sample in SAMPLES.items() if sample.counts]
BY_PARTITION = PLAN.by_partition
IN_ONE_JOB = [key for key in SEQUENCED if key not in BY_PARTITION]
RENAMED = [sample.name for key, sample in SAMPLES.items() if key != sample.name]
MERGES = bool(config["merge"] or "distance" in config or GROUPS)
# A job reads only its own partitions of an index on a disk, but would have to fetch all of one from a storage.
MERGES_FROM_PARTS = MERGES and bool(PROVIDER)

QV_ENDINGS = ["qv.tsv", "unsupported.bed", "copies.tsv"]
GRAPH_FORMAT = config.get("graph", "fasta")
GRAPH_ENDING = {"fasta": "unitigs.fa", "gfa": "graph.gfa", "simplitigs": "simplitigs.fa"}[GRAPH_FORMAT]
# With one part, the steps of a stitch would only run one after another.
STITCHED_BY_PART = BY_PARTITION if "graph" in config and len(PARTS) > 1 else []
STITCH_RUNS = f"{OUT}/runs/stitches/{CUT}/{{sample}}"


def index_output(path):
    return directory(path) if config["keep_partitions"] else path


def part_of_index():
    return f"{PART}.obi" if MERGES_FROM_PARTS or STITCHED_BY_PART else temp(f"{PART}.obi")


def lanes_of(key):
    return {f"lane_{number}": files for number, files in enumerate(SAMPLES[key].lanes, 1)}


def lane_files(wildcards):
    return [as_input(address) for address in lanes_of(wildcards.sample)[wildcards.lane]]


def sequence_files(wildcards):
    return [as_input(address) for lane in SAMPLES[wildcards.sample].lanes for address in lane]


def count_files(wildcards):
    return [as_input(address) for address in SAMPLES[wildcards.sample].counts]


def screened_files(wildcards):
    """A sample's index may have lost its rare k-mers, or have another k than the references, so reads are used."""
    return sequence_files(wildcards) or INDEX.format(sample=wildcards.sample)


def screened_flag(wildcards):
    """The files that are screened are to follow this at once."""
    return "--reads-index=" if wildcards.sample in COUNTED else ""


def configured_file(key):
    return lambda wildcards: as_input(ADDRESSES[key])


def primer_table(wildcards):
    return [as_input(ADDRESSES["primers"])] if "primers" in config else []


def primers_flag(wildcards):
    """The table, if there is one, is to follow this at once."""
    return "--primers=" if "primers" in config else ""


def library_flag(wildcards):
    """The library is to follow this at once. A signed URL ends in a query."""
    name = config["pcr"].split("?")[0] if is_url(config["pcr"]) else config["pcr"]
    return "--index=" if name.endswith(".fmi") else ""


def every_part(extension):
    return lambda wildcards: [f"{PART.format(sample=wildcards.sample, part=part)}.{extension}" for part in PARTS]


def threshold_file(wildcards):
    return f"{OUT}/{wildcards.sample}.estimate.json" if config["min_count"] == "auto" else []


def indexes(wildcards):
    return [INDEX.format(sample=key) for key in SAMPLES]


def merge_sources(wildcards):
    in_parts = BY_PARTITION if MERGES_FROM_PARTS else []
    return [(f"{PART}.obi" if key in in_parts else INDEX).format(sample=key, part=wildcards.part) for key in SAMPLES]


def sample_reports(wildcards):
    imports = [f"{SAMPLE_RUNS}/{key}.import.json" for key in COUNTED]
    builds = [f"{SAMPLE_RUNS}/{key}.build.json" for key in IN_ONE_JOB]
    lanes = [f"{LANE_RUNS}/{key}.{lane}.scatter.json" for key in BY_PARTITION for lane in lanes_of(key)]
    stitches = [f"{SAMPLE_RUNS}/{key}.stitch.json" for key in SAMPLES if "graph" in config]
    return [*imports, *builds, *lanes, *stitches]


def part_reports(wildcards):
    folders = [RUNS.format(sample=key) for key in BY_PARTITION]
    phases = ["derep", "count", "compact", "unitig", "mphf"]
    builds = [f"{folder}/{part}.{phase}.json" for folder in folders for part in PARTS for phase in phases]
    folders = [STITCH_RUNS.format(sample=key) for key in STITCHED_BY_PART]
    return builds + [f"{folder}/{part}.{step}.json" for folder in folders for part in PARTS for step in STITCH_STEPS]


def merged_parts(wildcards):
    return [f"{MERGED_PARTS}/{wildcards.merged}/{part}.obi" for part in PARTS]


def partition_range(wildcards):
    return wildcards.part.removeprefix("part_")


def under_stand_in(wildcards):
    return f"{OUT}/{plain_id(wildcards.name)}.{wildcards.extension}"


def index_under_stand_in(wildcards):
    return INDEX.format(sample=plain_id(wildcards.name))


def findings(wildcards):
    """What the report shows."""
    files = [*indexes(wildcards), *sample_reports(wildcards), *(f"{OUT}/{key}.histo" for key in SEQUENCED)]
    drawn = ["screen.tsv", "qv.tsv", "copies.tsv"]
    files += [f"{OUT}/{key}.{ending}" for key in SAMPLES for ending in sample_results(key) if ending in drawn]
    wanted = {
        "merged/distances.tsv": "distance" in config,
        "merged/tree.nwk": config["tree"],
        "pcr/library.pcr.json": "pcr" in config,
    }
    return files + [f"{OUT}/{name}" for name, asked in wanted.items() if asked]


def sample_results(key):
    """The endings of the files that a sample gets in `outdir`, besides its index."""
    wanted = {
        "histo": SAMPLES[key].lanes,
        "estimate.json": SAMPLES[key].lanes,
        "query.tsv": "query" in config,
        "screen.tsv": "screen" in config,
        **dict.fromkeys(QV_ENDINGS, "assembly" in config and key in ASSEMBLY_READS),
        GRAPH_ENDING: "graph" in config,
    }
    return [ending for ending, asked in wanted.items() if asked]


def results(wildcards):
    # The executor is not yet known while the Snakefile is read.
    check_submission()
    files = []
    for key, sample in SAMPLES.items():
        files.append(INDEX.format(sample=sample.name))
        files += [f"{OUT}/{sample.name}.{ending}" for ending in sample_results(key)]
    wanted = {
        f"merged/{SUBFOLDER}all.obi": MERGES,
        "merged/distances.tsv": "distance" in config,
        "merged/profiles.tsv": config.get("distance") == "skim",
        "merged/tree.nwk": config["tree"],
        f"merged/{SUBFOLDER}selected.obi": GROUPS,
        "locate/reference.fmi": "reference" in config,
        "locate/patterns.bed": "locate" in config,
        "pcr/library.amplicons.fa": "pcr" in config,
        "pcr/library.pcr.json": "pcr" in config,
        "report.html": True,
    }
    return files + [f"{OUT}/{name}" for name, asked in wanted.items() if asked]
