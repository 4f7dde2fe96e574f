"""The built wheel, installed outside the checkout. Its dependencies come from the tests' own environment."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def address(source):
    """A git URL where there is git, and otherwise the folder."""
    if not shutil.which("git"):
        return source
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    own = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for arguments in ("init --quiet", "add .", "commit --quiet --no-gpg-sign --no-verify --message test"):
        subprocess.run([*git, *arguments.split()], check=True, env=own)
    return f"git+{source.as_uri()}"


@pytest.mark.corpus
def test_the_installed_wheel_solves_and_reports(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("src", "models"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path in filter(Path.exists, (ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE"))):
        shutil.copy(path, source)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, address(source)], check=True)
    [wheel] = tmp_path.glob("*.whl")
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-index", "--no-compile", "--target", site, wheel], check=True
    )

    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} <= {
        "bolza",
        "bin",
        "Scripts",
    }
    for folder, installed in (("src/bolza", "bolza"), ("models", "bolza/models")):
        files = (path.relative_to(source / folder) for path in (source / folder).rglob("*.*"))
        assert not [name for name in files if not (site / installed / name).exists()]

    shutil.copy(ROOT / "tests" / "cases" / "minimum-time.toml", tmp_path / "mine.toml")
    script = f"""
import json, sys
sys.modules.update(cyipopt=None, dask=None, distributed=None, openpyxl=None)  # no extras
import bolza
from bolza.cli import run
assert bolza.__file__.startswith({str(site)!r})
assert run(["solve", "mine.toml", "--out", "out"]) == run(["report", "out"]) == 0
assert bolza.load("out").solver == "casadi" and run(["report", "out", "--xlsx"]) == 2
print(json.dumps([bolza.solve("predator-harvest").objective, bolza.load("out").objective]))
"""
    environment = {**os.environ, "PYTHONPATH": str(site)}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == pytest.approx([0.21601926566, 2.0], rel=1e-8)
