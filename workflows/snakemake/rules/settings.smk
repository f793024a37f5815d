# The checked configuration, the samples, and the plan and the flags that follow from them.

import functools
import os
import re

from snakemake.exceptions import WorkflowError
from snakemake.utils import validate

FILE_KEYS = ["input", "query", "reference", "locate", "pcr", "primers", "screen", "assembly"]
KMER_KEYS = ["kmer_size", "minimizer_size", "entropy", "entropy_level"]
READ_KEYS = [*KMER_KEYS, "min_quality"]
INDEX_KEYS = ["evidence", "no_counts", "count_bits", "block_bits", "fingerprint_bits", "window"]
MISMATCH_KEYS = ["mismatches", "exact_3prime"]
PCR_KEYS = ["forward", "reverse", *MISMATCH_KEYS, "min_length", "max_length", "circular", "keep_primers"]
SWITCHES = "no_counts keep_partitions merge flatten jukes_cantor tree graph_links circular keep_primers".split()


def check_config():
    # --config takes a sample named 7 for a number, and leaves a lower-case false as text.
    for key, value in list(config.items()):
        if value is None:
            del config[key]
        elif key in [*FILE_KEYS, "outdir", "select_in", "select_not_in", "assembly_reads"]:
            config[key] = str(value)
        elif key in SWITCHES:
            config[key] = {"true": True, "false": False}.get(str(value).lower(), value)
    validate(config, "../config.schema.yaml")
    if need := unmet_need(config):
        raise WorkflowError(need)


def check_submission():
    """Snakemake repeats --config in each job's command, where the Slurm executor lets a shell expand it."""
    for key, value in workflow.config_settings.config.items():
        if workflow.non_local_exec and re.search(r"[$`\\]", str(value)):
            raise WorkflowError(f"{key} holds a $, ` or \\, which sbatch would expand; set it in a --configfile")


def find_configured(key):
    try:
        return PLACES.find(config[key])
    except FileNotFoundError as missing:
        raise WorkflowError(f"{key}: there is no file {missing}") from None


def load_samples():
    sheet = config["input"]
    # A signed URL's query may hold slashes.
    folder = os.path.dirname(sheet.split("?")[0] if is_url(sheet) else sheet)
    try:
        samples = read_sheet(sheet, PLACES.read(ADDRESSES["input"]), lambda name: PLACES.find(name, folder))
    except SheetError as error:
        raise WorkflowError(str(error)) from None
    return {plain_id(sample.name): sample for sample in samples}


def addresses_of(sample):
    return [address for files in [*sample.lanes, sample.counts] for address in files]


@functools.cache
def size_of(address):
    return PLACES.size(address)


def measure_samples():
    return {
        key: sum(guess_bases(address, size_of(address)) for address in addresses_of(sample))
        for key, sample in SAMPLES.items()
    }


def load_plan():
    sequenced = [key for key, sample in SAMPLES.items() if sample.lanes]
    return make_plan(config["mode"], config.get("partition_bits"), config["batch_size"], sequenced, measure_samples)


def choose_minimizer():
    """Samples that are merged need one m, so it goes by the whole sheet."""
    if config["mode"] == "auto" and "minimizer_size" not in config:
        sizes = [(address, size_of(address)) for sample in SAMPLES.values() for address in addresses_of(sample)]
        if chosen := minimizer_for(sizes, config.get("kmer_size", 31), config["min_count"]):
            config["minimizer_size"] = chosen


def listed_samples(key):
    listed = [name.strip() for name in config.get(key, "").split(",") if name]
    for name in listed:
        if plain_id(name) not in SAMPLES:
            raise WorkflowError(f"{key} names '{name}', which is not a sample of the sheet")
    return listed


def group_flags(key, flag):
    return [f"{flag}={name}" for name in listed_samples(key)]


def flags(*keys):
    """The flags of those keys that are set. A key has the name of its flag."""
    given = {f"--{key.replace('_', '-')}": config.get(key, False) for key in keys}
    return " ".join(flag if value is True else f"{flag}={value}" for flag, value in given.items() if value is not False)


def sample_flag(wildcards):
    return f"--sample={SAMPLES[wildcards.sample].name}"


def threshold_flag():
    """With an automatic threshold, the path of the sample's estimate is to follow this at once."""
    return "--params=" if config["min_count"] == "auto" else f"--min-count={config['min_count']}"


def build_flags(input_keys):
    return f"--partition-bits={PLAN.partition_bits} {flags(*input_keys, 'min_count', 'max_count', *INDEX_KEYS)}"


check_config()
ADDRESSES = {key: find_configured(key) for key in FILE_KEYS if key in config}
SAMPLES = load_samples()
PLAN = load_plan()
choose_minimizer()
GROUPS = group_flags("select_in", "--in") + group_flags("select_not_in", "--not-in")
ASSEMBLY_READS = [plain_id(name) for name in listed_samples("assembly_reads")] or list(SAMPLES)
