"""Whole processes, from start to exit."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.contenders import DRIVERS
from benchmarks.measure import REPEATS
from benchmarks.statement import CASES
from benchmarks.tables import table


def _seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def measure(folder: Path) -> Iterator[str]:
    path = str(CASES / "lotka-fishing.toml")
    commands = {
        "the CasADi Opti script on lotka-fishing, 3000 elements": ["benchmarks.peers.opti", path, "3000"]
    }
    for driver in DRIVERS:
        label = f"`bolza solve lotka-fishing.toml --json --solver {driver}`"
        commands[label] = ["bolza", "solve", path, "--json", "--solver", driver]
    commands |= {f"`bolza {word}`": ["bolza", word] for word in ("--help", "list")}
    turns = [[_seconds(arguments) for arguments in commands.values()] for _ in range(REPEATS)]
    times = [statistics.median(column) for column in zip(*turns, strict=True)]
    rows = [[label, f"{t:.2f}", f"{t / times[0]:.2f}"] for label, t in zip(commands, times, strict=True)]
    yield table(["process", "seconds", "÷ the script"], rows)
