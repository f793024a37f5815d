"""What `pip install` of a path or a git URL calls (PEP 517). It gives the same wheel as `packaging/wheel`."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PACKAGING = Path(__file__).resolve().parent


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: str | None = None) -> str:
    """Builds the wheel for this machine, and returns its name. MATURIN_PEP517_ARGS adds arguments, as with maturin."""
    if shutil.which("cargo") is None:
        sys.exit("building obi needs Rust, and cargo is not on PATH; install it from https://rustup.rs, or use a wheel")
    arguments = shlex.split(os.environ.get("MATURIN_PEP517_ARGS", ""))
    return _make(["bash", str(PACKAGING / "wheel"), "--compatibility", "linux", *arguments], wheel_directory)


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    """Packs the files that git tracks, and returns the archive's name."""
    # maturin asks for the folder of the tools even here.
    data = PACKAGING.parent / "obi_suite.data"
    data.mkdir()
    try:
        return _make(["maturin", "sdist"], sdist_directory)
    finally:
        data.rmdir()


def _make(command: list[str], destination: str) -> str:
    """Runs a command that writes one file, and moves that to `destination`."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*command, "--out", folder], check=True)
        (made,) = Path(folder).iterdir()
        shutil.move(made, Path(destination, made.name))
        return made.name
