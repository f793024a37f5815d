"""Both pipelines on a real Slurm."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from engines import READS, Engine, Snakemake, built
from test_results import check_names_stay_text

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]


@pytest.fixture(scope="module")
def cluster() -> Iterator[Path]:
    # The daemons refuse to start under pytest's folders, which only their owner may enter.
    state, script = Path(tempfile.mkdtemp(prefix="obi-slurm-", dir="/var/tmp")), Path(__file__).with_name("slurm")
    try:
        subprocess.run([script, "start", state], check=True)
        yield state
    finally:
        subprocess.run([script, "stop", state], check=True)
        shutil.rmtree(state, ignore_errors=True)


@pytest.fixture
def submitter(engine: Engine, cluster: Path) -> Engine:
    engine.environment["PATH"] = f"{cluster}/bin:{engine.environment['PATH']}"
    engine.use_profile("slurm")
    if isinstance(engine, Snakemake):
        engine.flags += ["--slurm-no-account", "--slurm-status-command", "squeue"]
        engine.flags += ["--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"]
    else:
        # A killed job leaves no exit status, for which Nextflow would otherwise wait some minutes.
        patience = "pollInterval = '1 sec'; queueStatInterval = '2 sec'; exitReadTimeout = '10 sec'"
        (engine.folder / "nextflow.config").write_text(f"executor {{ {patience} }}\n")
    return engine


def test_a_job_that_slurm_kills_for_its_memory_is_retried_with_more(submitter: Engine, cluster: Path) -> None:
    granted, logged = submitter.folder / "granted", len((cluster / "node.log").read_text())
    hog = "import time; held = b'x' * (550 << 20); time.sleep(5)"
    submitter.before(
        "obi-unitig",
        f"""if [[ $* == *part_00001* ]]; then
            echo "$(squeue --noheader --format %m --job "$SLURM_JOB_ID")" >>{granted}
            {sys.executable} -c "{hog}" || exit
        fi""",
    )
    submitter.run(input=submitter.sheet(["bee", *READS]), min_count="auto")
    assert granted.read_text().split() == ["500M", "1000M"]
    assert "exceeded memory limit" in (cluster / "node.log").read_text()[logged:]
    assert (submitter.out / "bee.obi").read_bytes() == built("bee", "--min-count=auto", *READS)


def test_names_and_paths_stay_text_through_sbatch(submitter: Engine) -> None:
    submitter.defaults["batch_size"] = 1
    if isinstance(submitter, Snakemake):
        assert "--configfile" in submitter.refusal(input=submitter.sheet(["bee", *READS]), outdir="out$(touch ran)")
        submitter.through_configfile = True
    check_names_stay_text(submitter)
