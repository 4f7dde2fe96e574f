"""Install the wheel outside the checkout as a user would, with no constraints.txt, and test it there.

`lowest` takes the lowest release that pyproject.toml allows of each dependency, on the oldest Python present.
`newest` takes the newest releases, on the newest Python present. A Python's path takes the newest on that.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = ("dask", "excel")
TESTS = (
    "tests/cli/test_main_job.py",
    "tests/readers/test_blame.py",
    "tests/readers/test_pyomo.py",
    "tests/readers/test_pyomo_idioms.py",
    "tests/readers/test_toml.py",
    "tests/release/test_format_1.py::test_a_pickled_result_opens_whole",
    "tests/solving/test_unreadable.py",
    "tests/solving/test_clock.py::test_a_time_limit_ends_the_solve_wherever_it_falls[options0]",
    "tests/api/test_guest.py",
    "tests/studies/test_cluster.py::test_a_restart_loses_no_row_and_the_event_log_holds_none",
)
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def pythons():
    """The supported interpreters on the path and under pyenv, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    named = filter(None, (shutil.which(f"python3.{minor}") for minor in range(11, 30)))
    oldest = tuple(map(int, re.findall(r"\d+", PROJECT["requires-python"])))
    found = {}
    for python in (*pyenv.glob("versions/3.*/bin/python"), *named, sys.executable):
        code = "import ensurepip, sys; assert sys.version_info[3] == 'final'; print(*sys.version_info[:2])"
        answer = subprocess.run([python, "-c", code], capture_output=True, text=True)
        if answer.returncode == 0:
            found[tuple(map(int, answer.stdout.split()))] = python
    return [found[version] for version in sorted(found) if version >= oldest]


def lowest_pins():
    extras = (wanted for extra in EXTRAS for wanted in PROJECT["optional-dependencies"][extra])
    declared = [*PROJECT["dependencies"], *extras]
    if unbounded := [wanted for wanted in declared if ">=" not in wanted]:
        sys.exit(f"pyproject.toml gives no lowest release of {', '.join(unbounded)}")
    return [wanted.replace(">=", "==") for wanted in declared]


def build_wheel(folder):
    """From a copy, so that nothing left by an earlier build gets in."""
    source = folder / "source"
    for name in ("src", "models"):
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, source]
    subprocess.run([*command, "--disable-pip-version-check"], check=True)
    return next(folder.glob("*.whl"))


def check(name, wheel):
    """Whether the tests pass in this installation. Prints the releases that it holds."""
    python = {"lowest": pythons()[0], "newest": pythons()[-1]}.get(name, name)
    wanted = [f"{wheel}[{','.join(EXTRAS)}]", "pytest", *(lowest_pins() if name == "lowest" else ())]
    with tempfile.TemporaryDirectory() as place:
        shutil.copytree(ROOT / "tests", Path(place, "tests"), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", place)  # for pytest's settings
        own = Path(place, "venv", "Scripts" if os.name == "nt" else "bin", "python")
        pip = [own, "-m", "pip", "--disable-pip-version-check"]
        output = [f"== {name}"]
        for command in (
            [python, "-m", "venv", "venv"],
            [*pip, "install", "--quiet", "--quiet", "--no-compile", *wanted],
            [own, "--version"],
            [*pip, "freeze", "--exclude", "bolza"],
            [own, "-m", "pytest", "--quiet", "--disable-warnings", "--durations=5", *TESTS],
        ):
            done = subprocess.run(command, cwd=place, env=ENVIRONMENT, capture_output=True, text=True)
            said = done.stdout + done.stderr
            output += [" ".join(said.split()) if "freeze" in command else said.strip()]
            if done.returncode:
                break
    print(*filter(None, output), sep="\n", flush=True)
    return done.returncode == 0


def main():
    names = sys.argv[1:] or ["lowest", "newest"]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        wheel = build_wheel(Path(folder))
        passed = list(pool.map(lambda name: check(name, wheel), names))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
