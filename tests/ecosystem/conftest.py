"""Each test runs in a folder of its own, with test-data at hand. The wheel is built and installed once."""

import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

import pytest
from shell import ROOT, run


@pytest.fixture(autouse=True)
def folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "test-data").symlink_to(ROOT / "test-data")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def venv(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A fresh environment outside the checkout, with the wheel that pip makes of it and what that depends on."""
    folder = tmp_path_factory.mktemp("install")
    built = Path(os.environ["OBI_BIN"]).name
    profile = {"debug": "dev", "checked": "checked"}.get(built, "release")
    run(f"""
        export OBI_PROFILE={profile} MATURIN_PEP517_ARGS='--compression-level 1'
        pip wheel --no-deps --no-build-isolation --wheel-dir '{folder}' '{ROOT}'
        python3 -m venv --without-pip '{folder}/venv'
        pip --python '{folder}/venv' install --no-compile '{folder}'/*.whl
    """)
    return folder / "venv"


@pytest.fixture(scope="session")
def obi(venv: Path) -> ModuleType:
    """The installed module, beside the tests' own pandas and polars."""
    (packages,) = venv.glob("lib/python*/site-packages")
    sys.path.append(str(packages))
    module = importlib.import_module("obi")
    assert Path(module.__file__).is_relative_to(packages)
    return module
