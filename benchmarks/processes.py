"""Whole processes, from start to exit."""

from __future__ import annotations

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.contenders import PEERS
from benchmarks.measure import REPEATS
from benchmarks.tables import table

_SCRIPT = Path(__file__).with_name("peers") / "predator_harvest.py"
_OURS = ("solve predator-harvest", "solve predator-harvest --solver casadi", "--help", "list")


def _run(arguments: list[str]) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], check=True, capture_output=True, encoding="utf-8")
    return time.perf_counter() - began, done.stdout


def _answer(printed: str) -> str:
    """The objective and the verdict that a solve printed."""
    found = re.search(r"^objective +([\d.]+)", printed, re.MULTILINE)
    verdict = re.match(r"[\w-]+(?=:)", printed.splitlines()[-1])
    return f"{float(found[1]):.6f}, {verdict[0]}" if found and verdict else ""


def measure(folder: Path) -> Iterator[str]:
    commands = {f"`bolza {words}`": ["-m", "bolza", *words.split()] for words in _OURS}
    script = "a pyomo.dae script for predator-harvest, 100 elements"
    if "pyomo.dae" in PEERS:
        commands = {script: [str(_SCRIPT)], **commands}
    turns = [{label: _run(arguments) for label, arguments in commands.items()} for _ in range(REPEATS)]
    times = {label: statistics.median(turn[label][0] for turn in turns) for label in commands}
    rows = []
    for label, (_, printed) in turns[0].items():
        ratio = f"{times[label] / times[script]:.2f}" if script in times else ""
        rows.append(
            [label, f"{times[label]:.2f}", ratio, printed.strip() if label == script else _answer(printed)]
        )
    yield table(["process", "seconds", "÷ the script", "answer"], rows)
