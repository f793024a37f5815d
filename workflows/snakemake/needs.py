"""Finds parameters that would be ignored, or that a tool would refuse only after every sample is built.

workflows/nextflow/input/settings.nf keeps the same rules, and tests/workflows/test_answers.py holds both to one table.
"""

from collections.abc import Mapping


def number(config: Mapping[str, object], key: str) -> float:
    """A parameter that the schema has found to be a number, or 0 if it is not set."""
    value = config.get(key)
    return value if isinstance(value, int | float) else 0


def unmet_need(config: Mapping[str, object]) -> str | None:
    """What to tell the user, if some parameter needs another to be different."""
    has_kmers = config.get("evidence") != "approx"
    searches = "locate" in config or "pcr" in config
    needs = [
        ("locate", "reference" in config, "reference"),
        ("mismatches", searches, "locate or pcr"),
        ("exact_3prime", searches, "locate or pcr"),
        ("forward", "pcr" in config and "reverse" in config, "pcr and reverse"),
        ("reverse", "pcr" in config and "forward" in config, "pcr and forward"),
        ("primers", "pcr" in config and "forward" not in config, "pcr, and no forward or reverse"),
        ("pcr", "primers" in config or "forward" in config, "primers, or forward and reverse"),
        ("min_length", "pcr" in config, "pcr"),
        ("max_length", "pcr" in config, "pcr"),
        ("max_length", number(config, "max_length") >= number(config, "min_length"), "to be at least min_length"),
        ("circular", "pcr" in config, "pcr"),
        ("keep_primers", "pcr" in config, "pcr"),
        ("jukes_cantor", config.get("distance") in ["mash", "skim"], "distance to be mash or skim"),
        ("tree", config.get("distance") not in [None, "containment"], "distance with any metric but containment"),
        ("bootstrap", config.get("tree"), "tree"),
        ("min_identity", "screen" in config, "screen"),
        ("assembly_reads", "assembly" in config, "assembly"),
        (
            "assembly",
            has_kmers and not config.get("no_counts"),
            "no_counts to be false, and evidence to be dense or exact",
        ),
        ("graph", has_kmers, "evidence to be dense or exact"),
        ("graph_links", config.get("graph") == "fasta", "graph to be fasta"),
    ]
    for key, is_met, need in needs:
        if config.get(key) and not is_met:
            return f"{key} needs {need}"
    if config.get("distance") == "skim" and config.get("no_counts"):
        return "distance skim needs no_counts to be false"
    return None
