"""The image, both pipelines through it, and the Conda recipe."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from engines import DATA, READS, ROOT, Engine, Snakemake, built
from rattler_build import Stage0Recipe
from test_modules import PACKAGE, TOOLS, VERSION

PODMAN = {"CONTAINERS_CONF": str(Path(__file__).with_name("containers.conf"))}


@pytest.fixture(scope="module")
def image() -> str:
    if "OBI_IMAGE" in os.environ:
        return os.environ["OBI_IMAGE"]
    tag = "localhost/obi:test"
    subprocess.run([ROOT / "containers/build-offline", tag], check=True, env=os.environ | PODMAN)
    return tag


@pytest.mark.containers
@pytest.mark.xdist_group("containers")
def test_the_image_has_the_tools_and_no_compiler(image: str) -> None:
    script = f"ps >&2; ! command -v cargo cc || exit 1; for tool in {' '.join(TOOLS)}; do $tool --version; done"
    said = subprocess.check_output(["podman", "run", "--rm", image, "bash", "-ec", script], env=os.environ | PODMAN)
    assert said.decode().splitlines() == [f"{name} {VERSION}" for name in TOOLS]


@pytest.fixture(scope="module", params=["podman", "apptainer"])
def runtime(request: pytest.FixtureRequest, image: str, tmp_path_factory: pytest.TempPathFactory) -> tuple[str, str]:
    """A profile, and the image as its program knows it."""
    name, folder = request.param, tmp_path_factory.mktemp("image")
    if name == "podman":
        return name, image
    if not shutil.which(name):
        pytest.skip(f"needs {name} on PATH")
    archive, sif = folder / "obi.tar", folder / "obi.sif"
    subprocess.run(["podman", "save", "--output", archive, image], check=True, env=os.environ | PODMAN)
    subprocess.run([name, "build", sif, f"docker-archive:{archive}"], check=True)
    return name, str(sif)


@pytest.fixture
def scratch() -> Iterator[str]:
    """A node's own $TMPDIR. Apptainer mounts /tmp and /var/tmp by itself, so it is under neither."""
    with tempfile.TemporaryDirectory(prefix="obi-scratch-", dir="/var/cache") as folder:
        yield folder


@pytest.mark.containers
@pytest.mark.xdist_group("containers")
@pytest.mark.parametrize("batch_size", [0, 2])
def test_a_pipeline_runs_through_the_image(
    engine: Engine, runtime: tuple[str, str], batch_size: int, scratch: str
) -> None:
    profile, image = runtime
    for name in TOOLS:
        engine.before(name, "echo this is the tool of the host >&2; exit 1")
    engine.environment |= PODMAN | {"TMPDIR": scratch}
    engine.use_profile(profile)
    # For root Apptainer would ask for every capability, which a sandbox may lack. Users have none.
    if profile == "apptainer" and isinstance(engine, Snakemake):
        engine.flags.append(f"--apptainer-args=--no-privs --bind {DATA}")
    elif profile == "apptainer":
        (engine.folder / "nextflow.config").write_text("apptainer.runOptions = '--no-privs'\n")
    sheet = engine.sheet(["bee", *READS], ["phage", DATA / "lambda.fa"])
    engine.run(input=sheet, container=image, batch_size=batch_size, min_count="auto", distance="jaccard")
    assert (engine.out / "bee.obi").read_bytes() == built("bee", "--min-count=auto", *READS)
    assert "phage" in (engine.out / "merged/distances.tsv").read_text()
    # Every tool tries its temporary folder before it starts, and warns if it has to take another.
    logs = [*engine.folder.glob("work/*/*/.command.err"), *engine.out.glob("logs/**/*.log")]
    assert logs
    assert [log for log in logs if "temporary file" in log.read_text()] == []


def test_the_conda_recipe_renders_for_this_version() -> None:
    (variant,) = Stage0Recipe.from_file(ROOT / "containers/conda/recipe.yaml").render()
    package = variant.recipe.package
    assert (package.name, str(package.version)) == (PACKAGE["package"]["name"], VERSION)
