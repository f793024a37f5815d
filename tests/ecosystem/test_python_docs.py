"""The module's docstrings, its stubs and its page of the manual are true."""

import doctest
import re
import sys
from pathlib import Path

from shell import ROOT, run


def test_every_public_call_has_examples_that_print_what_they_show(obi):
    methods = [(name, item) for kind in (obi.Index, obi.FmIndex) for name, item in vars(kind).items()]
    calls = [
        getattr(item, "__func__", item) for name, item in methods if name[0] != "_" and not isinstance(item, property)
    ]
    runner = doctest.DocTestRunner()
    for item in [obi, obi.build, obi.Index, obi.FmIndex, *calls]:
        test = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__name__, None, None)
        assert test.examples, item
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 30


def test_the_stubs_fit_the_module(obi):
    packages = Path(obi.__file__).parents[1]
    assert (packages / "obi/py.typed").exists()
    # Only this package is put on the path, so that NumPy is the one that mypy finds.
    Path("obi").symlink_to(packages / "obi")
    assert "Success" in run(f"'{sys.executable}' -m mypy.stubtest obi")


def test_the_manual_prints_what_it_shows_and_draws_its_plot(obi, capsys, monkeypatch):
    """A `text` block straight after a `python` block is what that must print."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    blocks = re.findall(
        r"```python\n(.*?)```\n(?:```text\n(.*?)```)?", (ROOT / "docs/python.md").read_text(), re.DOTALL
    )
    assert len(blocks) > 5
    variables = {}
    for code, printed in blocks:
        exec(code, variables)  # noqa: S102
        assert capsys.readouterr().out == printed, code
    assert Path("python.png").read_bytes().startswith(b"\x89PNG")
