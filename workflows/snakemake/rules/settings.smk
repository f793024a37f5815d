# The checked configuration, the samples, and the flags and resources that follow from them.

import os
import re
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.utils import validate

FILE_KEYS = ["input", "query", "reference", "locate"]
KMER_KEYS = ["kmer_size", "minimizer_size", "entropy", "entropy_level"]
INDEX_KEYS = ["evidence", "no_counts", "count_bits", "block_bits", "fingerprint_bits", "window"]
BUILD_KEYS = [*KMER_KEYS, "partition_bits", "min_count", "max_count", *INDEX_KEYS]


def check_config():
    # --config takes a sample named 7 for a number, and leaves a lower-case false as text.
    for key, value in list(config.items()):
        if value is None:
            del config[key]
        elif key in [*FILE_KEYS, "outdir", "select_in", "select_not_in"]:
            config[key] = str(value)
        elif key in ["no_counts", "merge", "flatten"]:
            config[key] = {"true": True, "false": False}.get(str(value).lower(), value)
    validate(config, "../config.schema.yaml")
    for key in FILE_KEYS:
        if key in config and not os.path.isfile(config[key]):
            raise WorkflowError(f"{key}: there is no file {config[key]}")
    if "locate" in config and "reference" not in config:
        raise WorkflowError("locate needs reference")


def check_submission():
    """Snakemake repeats --config in each job's command, where the Slurm executor lets a shell expand it."""
    for key, value in workflow.config_settings.config.items():
        if workflow.non_local_exec and re.search(r"[$`\\]", str(value)):
            raise WorkflowError(f"{key} holds a $, ` or \\, which sbatch would expand; set it in a --configfile")


def load_samples():
    try:
        return {plain_id(sample.name): sample for sample in read_sheet(Path(config["input"]))}
    except SheetError as error:
        raise WorkflowError(str(error)) from None


def group_flags(key, flag):
    listed = [name.strip() for name in config.get(key, "").split(",") if name]
    for name in listed:
        if plain_id(name) not in SAMPLES:
            raise WorkflowError(f"{key} names '{name}', which is not a sample of the sheet")
    return [f"{flag}={name}" for name in listed]


def flags(*keys):
    """The flags of those keys that are set. A key has the name of its flag."""
    given = {f"--{key.replace('_', '-')}": config.get(key, False) for key in keys}
    return " ".join(flag if value is True else f"{flag}={value}" for flag, value in given.items() if value is not False)


def sample_flag(wildcards):
    return f"--sample={SAMPLES[wildcards.sample].name}"


def threshold_flags(wildcards):
    if config["min_count"] == "auto":
        return [f"--params={OUT}/{wildcards.sample}.estimate.json"]
    return [f"--min-count={config['min_count']}"]


def memory_mb(wildcards, attempt):
    """The rules give a tool 900 KiB for each of these MB, which leaves a tenth for the shell and Snakemake."""
    return config["memory_mb"] << (attempt - 1)


check_config()
# On a cluster's node Snakemake would also retry by itself, inside the allocation that was too small.
RETRIES = config["retries"] if workflow.is_main_process else 0
SAMPLES = load_samples()
GROUPS = group_flags("select_in", "--in") + group_flags("select_not_in", "--not-in")
