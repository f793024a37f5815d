"""Times the tools beside their peers. A wrong answer ends the run; a missed target makes the exit code 1."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import amplifying
import answers
import building
import cores
import crowding
import locating
import mammal
import memory
import parsing
import pipelines
import python_api
import querying
import screening
import searching
import stitching
import strains
from measure import Bench

SECTIONS = {
    section.__name__: section
    for section in [
        building.count,
        mammal.mammal,
        building.long_kmers,
        building.jellyfish,
        building.unitigs,
        stitching.graph,
        stitching.graph_budget,
        stitching.simplitigs,
        stitching.graph_at_scale,
        building.phases,
        building.threads,
        cores.cores,
        building.kernels,
        building.estimate,
        crowding.minimizers,
        parsing.parsing,
        querying.query,
        querying.filtering,
        querying.mammal_queries,
        searching.samples,
        strains.pangenome,
        strains.more_strains,
        strains.real_genomes,
        locating.locate,
        locating.mismatches,
        locating.locate_at_scale,
        amplifying.pcr,
        screening.screen,
        screening.qv,
        screening.min_quality,
        answers.skims,
        answers.profiles,
        answers.trees,
        python_api.python,
        memory.budget,
        memory.plans,
        memory.scale,
        memory.deep,
        memory.deep_beside_kmc,
        pipelines.many_samples,
        pipelines.many_lanes,
        pipelines.killed_samples,
        pipelines.killed_lanes,
    ]
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of: {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--runs", type=int, default=3, help="the runs that each median is of (default: 3)")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    home = Path(os.environ["OBI_BENCH"]).resolve()
    missed: list[str] = []
    print("| job | obi | beside | figure | target |\n|---|---|---|---|---|")
    for name in args.sections or SECTIONS:
        with tempfile.TemporaryDirectory(dir=home) as folder:
            Path(folder, "data").symlink_to(home / "data")
            SECTIONS[name](Bench(Path(folder), args.runs, missed))
    if missed:
        sys.exit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
