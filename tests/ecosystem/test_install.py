"""The wheel, in a fresh environment that has no Rust."""

from __future__ import annotations

import re
from pathlib import Path

import pytest
from shell import ROOT, TOOLS, needs, run


def test_pip_puts_every_tool_on_the_path(venv: Path) -> None:
    alone = f"PATH='{venv}/bin'"
    for tool in TOOLS:
        assert run(f"{alone}; {tool} --version").startswith(tool)
    kmers = run(f"{alone}; obi-build test-data/lambda.fa | obi-dump")
    assert kmers == run("obi-build test-data/lambda.fa | obi-dump") != ""


@needs("man")
@pytest.mark.parametrize("tool", TOOLS)
def test_man_finds_a_page_with_every_flag_and_example(venv: Path, tool: str) -> None:
    page = run(f"""
        unset MANPATH
        PATH='{venv}/bin:/usr/bin:/bin' LC_ALL=C MANWIDTH=200 \
            man --warnings --no-hyphenation {tool} 2> warnings
    """)
    assert Path("warnings").read_text() == ""
    usage = run(f"COLUMNS=200 {tool} --help")
    assert "--generate" in usage
    assert set(re.findall(r"--[a-z-]+", usage)) <= set(re.findall(r"--[a-z-]+", page))
    examples = usage.split("Examples:\n")[1].splitlines()
    assert examples
    assert {line.strip() for line in examples} <= set(map(str.strip, page.splitlines()))


def bash_offers(venv: Path, tool: str, before: str, word: str) -> list[str]:
    return run(f"""
        source '{venv}/share/bash-completion/completions/{tool}'
        COMP_WORDS=({tool} {before} '{word}')
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        function=$(complete -p {tool} | sed 's/.*-F \\([^ ]*\\).*/\\1/')
        $function {tool} '{word}' '{before or tool}'
        echo "${{COMPREPLY[@]}}"
    """).split()


def test_bash_completes_flags_and_their_values(venv: Path) -> None:
    for tool in TOOLS:
        assert bash_offers(venv, tool, "", "--gen") == ["--generate"]
    assert bash_offers(venv, "obi-dump", "--format", "k") == ["kmers", "kff"]


@needs("fish")
def test_fish_completes_values(venv: Path) -> None:
    script = f"source {venv}/share/fish/vendor_completions.d/obi-dump.fish"
    offers = run(f"fish --no-config -c '{script}; complete -C \"obi-dump --format kf\"'")
    assert offers.startswith("kff\t")


@needs("zsh")
def test_zsh_registers_every_tool(venv: Path) -> None:
    script = f"fpath+={venv}/share/zsh/site-functions; autoload compinit; compinit -uD"
    assert set(TOOLS) <= set(run(f"zsh -fc '{script}; print ${{(k)_comps}}'").split())


def test_the_wheel_is_one_for_all_pythons_and_brings_what_it_needs(venv: Path) -> None:
    (wheel,) = venv.parent.glob("*.whl")
    assert "-cp39-abi3-" in wheel.name
    script = (
        "import obi; print('obi-build', obi.__version__, obi.build('test-data/lambda.fa', 'a').spectrum()['kmers'])"
    )
    assert run(f'{venv}/bin/python -I -c "{script}"') == run("obi-build --version").strip() + " [48472]\n"


def test_the_wheel_reuses_the_library_that_the_tests_compile() -> None:
    """It does if each dependency has the same features in both. Otherwise CI would take minutes more."""
    tree = f"cargo tree --locked --manifest-path '{ROOT}/Cargo.toml' --prefix none --no-dedupe --format '{{p}} {{f}}'"
    of_wheel = set(run(f"{tree} --package obi-python --edges normal,build").splitlines())
    of_tests = set(run(f"{tree} --workspace").splitlines())
    assert len(of_wheel) > 100
    assert of_wheel <= of_tests


def test_the_tools_need_no_python_to_build() -> None:
    packages = run(f"cargo tree --locked --manifest-path '{ROOT}/Cargo.toml' --prefix none")
    assert "clap" in packages
    assert "pyo3" not in packages
