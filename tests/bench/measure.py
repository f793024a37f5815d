"""Runs commands in turn, and keeps the rows of the table."""

import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

MIB = 1 << 20


@dataclass(frozen=True)
class Cost:
    """The medians of a command's runs."""

    seconds: float
    cpu_seconds: float
    peak_mib: float


@dataclass
class Bench:
    """A scratch folder, in which `data/` has the workloads."""

    folder: Path
    runs: int
    missed: list[str] = field(default_factory=list)

    def sh(self, command: str) -> str:
        """The output of a command that must succeed."""
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", command], cwd=self.folder, capture_output=True, text=True, check=False
        )
        if done.returncode:
            sys.exit(f"failed: {command}\n{done.stderr[-2000:]}")
        return done.stdout

    def once(self, command: str) -> Cost:
        (self.folder / "command").write_text(command)
        self.sh("sync")
        start = time.perf_counter()
        self.sh("/usr/bin/time -o cost -f '%U %S %M' bash -eo pipefail command")
        seconds = time.perf_counter() - start
        user, system, kib = map(float, (self.folder / "cost").read_text().split())
        return Cost(seconds, user + system, kib / 1024)

    def race(self, commands: Sequence[str], runs: int | None = None) -> list[Cost]:
        """Takes turns between the commands, so that a drift in the machine's speed falls on all alike."""
        rounds = [[self.once(command) for command in commands] for _ in range(runs or self.runs)]
        return [
            Cost(
                statistics.median(cost.seconds for cost in costs),
                statistics.median(cost.cpu_seconds for cost in costs),
                statistics.median(cost.peak_mib for cost in costs),
            )
            for costs in zip(*rounds, strict=True)
        ]

    def size(self, pattern: str) -> int:
        return sum(path.stat().st_size for path in self.folder.glob(pattern))

    def same(self, what: str, ours: object, theirs: object) -> None:
        """A wrong answer makes the timings worthless, so it ends the run."""
        if ours != theirs:
            sys.exit(f"the answers differ for {what}: {ours!r} against {theirs!r}")

    def row(self, job: str, ours: str, peer: str = "", figure: str = "", target: str = "", met: bool = True) -> None:
        if not met:
            self.missed.append(job)
        print(f"| {job} | {ours} | {peer} | {figure} | {target}{'' if met else ', **missed**'} |", flush=True)

    def faster(self, job: str, ours: Cost, name: str, peer: Cost, least: float = 0) -> None:
        ratio = peer.seconds / ours.seconds
        target = f"≥ {least:g}×" if least else ""
        self.row(job, f"{ours.seconds:.2f} s", f"{name} {peer.seconds:.2f} s", f"{ratio:.2f}×", target, ratio >= least)

    def slower(self, job: str, ours: Cost, name: str, base: Cost, most: float) -> None:
        ratio = ours.seconds / base.seconds
        figure, target = f"{ratio:.2f}× the time", f"≤ {most:g}×"
        self.row(job, f"{ours.seconds:.2f} s", f"{name} {base.seconds:.2f} s", figure, target, ratio <= most)

    def at_most(self, job: str, value: float, unit: str, most: float, peer: str = "") -> None:
        digits = 0 if value >= 100 else 2
        self.row(job, f"{value:.{digits}f} {unit}", peer, "", f"≤ {most:.4g}", value <= most)
