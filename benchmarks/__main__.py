"""Run the benchmarks, print their tables, and save them with the figure."""

from __future__ import annotations

import argparse
import os
import platform
from importlib.metadata import distributions
from pathlib import Path

from benchmarks import accuracy, endless, fits, holds, meshes, processes, sweeps, webs

PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (accuracy, meshes, webs, holds, endless, fits, sweeps, processes)
}
_PACKAGES = ("casadi", "cyipopt", "cyipopt-wheels", "pyomo", "yapss")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for every contender alike
    given.out.mkdir(parents=True, exist_ok=True)
    versions = sorted({f"{d.name} {d.version}" for d in distributions() if d.name.lower() in _PACKAGES})
    print(f"{os.cpu_count()} processors, Python {platform.python_version()}, {', '.join(versions)}\n")
    for name in given.parts or PARTS:
        print(f"## {PARTS[name].__doc__}\n", flush=True)
        with (given.out / f"{name}.md").open("w", encoding="utf-8") as file:
            for table in PARTS[name].measure(given.out):
                print(table, flush=True)
                print(table, file=file)
    if (given.out / "error-time.json").exists():
        from benchmarks.figure import draw  # late, or every measuring process would load matplotlib

        draw(given.out)


if __name__ == "__main__":
    main()
