"""The pages on models, simulation and derivations: every file, command and line of output in them."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from bolza.cli import run
from bolza.problem import limits
from bolza.solving.options import MAX_ELEMENTS

ROOT = Path(__file__).parents[2]
PAGES = [
    "tutorial",
    "toml-models",
    "pyomo-models",
    "scripts",
    "simulate",
    "fitting",
    "derive-and-audit",
    "reproduction",
    "print",
    "../examples/README",
    "../README",
]


@pytest.mark.parametrize("page", PAGES)
def test_a_page_does_what_it_shows(page, tmp_path, monkeypatch, capsys):
    path = ROOT / "docs" / f"{page}.md"
    text = path.read_text(encoding="utf-8")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if name := re.match(r"# (\w+\.\w+)\n", block):
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, {})
        for command, shown in re.findall(r"^\$ bolza (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
            status = re.search(r"# exits with (\d)", command)
            assert run(shlex.split(command, comments=True)) == (int(status[1]) if status else 0), command
            printed = " ".join("".join(capsys.readouterr()).split())
            assert all(" ".join(line.split()) in printed for line in shown.splitlines()), printed
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (path.parent / target).exists(), target


def test_the_stated_limits_are_the_real_ones():
    stated = (ROOT / "docs" / "toml-models.md").read_text(encoding="utf-8").partition("## Limits")[2]
    for name, limit in (vars(limits) | {"MAX_ELEMENTS": MAX_ELEMENTS}).items():
        if name.startswith("MAX_"):
            assert (f" {limit // 10**6} MB" if name.endswith("BYTES") else f" {limit:,} ") in stated, name


def test_the_architecture_names_real_files_and_every_package():
    source, text = ROOT / "src" / "bolza", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([a-z_/]+(?:\.py|/))`", text))
    assert [name for name in named if not (source / name).exists()] == []
    assert {f"{path.parent.name}/" for path in source.glob("*/__init__.py")} <= named
