"""What holds for every command, tested on real processes where the process matters."""

import ast
import json
import os
import pkgutil
import re
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import bolza
from bolza.cli import commands, run, terminal

BOLZA = [sys.executable, "-m", "bolza"]
MODEL = """
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.environ import ConcreteModel, Constraint, Objective, Var

model = m = ConcreteModel()
m.t = ContinuousSet(bounds=(0, 1))
m.α, m.u = Var(m.t), Var(m.t)
m.rate = DerivativeVar(m.α)
m.ode = Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
m.α[0].fix(1)
m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: m.α[t] ** 2 + m.u[t] ** 2)
m.objective = Objective(expr=m.cost)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def model_file(folder, preamble=""):
    (folder / "model.py").write_text(textwrap.dedent(preamble) + MODEL, "utf-8")
    return str(folder / "model.py")


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["sweep", "--help"]])
def test_help_and_list_import_no_numerical_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *BOLZA[1:], *arguments], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported
    assert not imported & {"numpy", "scipy", "sympy", "casadi", "pyomo", "pandas", "matplotlib"}


@posix
def test_json_is_alone_on_standard_output_whatever_the_model_prints(tmp_path):
    noise = """
    import atexit, ctypes, os, sys
    print("from Python")
    print("from the original stream", file=sys.__stdout__)
    os.system("echo from a child")
    ctypes.CDLL(None).printf(b"from C")
    atexit.register(print, "from an exit handler")
    atexit.register(lambda: print("drawing:", {"matplotlib", "pandas", "scipy.stats"} & set(sys.modules)))
    """
    done = subprocess.run(
        [*BOLZA, "solve", model_file(tmp_path, noise), "--json"], capture_output=True, text=True
    )
    assert json.loads(done.stdout, parse_constant=pytest.fail)["verdict"] == "verified"
    assert done.stderr.count("from ") == 5 and "drawing: set()" in done.stderr


def test_an_ascii_terminal_gets_letters_spelled_out(tmp_path):
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*BOLZA, "solve", model_file(tmp_path)], capture_output=True, env=ascii_only)
    assert done.returncode == 0 and "alpha(T)" in done.stdout.decode("ascii")


@posix
@pytest.mark.parametrize("reaction", ["raise", "pass", "raise SystemError from None"])
@pytest.mark.one_in(3)
def test_ctrl_c_ends_cleanly_and_writes_nothing_whatever_a_library_makes_of_it(reaction, tmp_path):
    waiting = f"""
    import time
    try:
        print('started', flush=True)
        time.sleep(60)
    except KeyboardInterrupt:
        {reaction}
    """
    model = model_file(tmp_path, waiting)
    with subprocess.Popen(
        [*BOLZA, "solve", model, "--out", tmp_path / "out"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "started" in line)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert process.returncode == 130 and "interrupted" in said and "Traceback" not in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("slove", "slove"),
        ("solve", "MODEL"),
        ("solve [bold]absent.toml", "[bold]absent.toml"),
        ("solve predator-harvest --set M", "NAME=VALUE"),
        ("solve predator-harvest --set M=0,5", "decimal point"),
        ("solve predator-harvest --set M=nan", "finite"),
        ("solve predator-harvest --tol 0", "tol must lie"),
        ("solve predator-harvest --elements many", "--elements"),
        ("solve predator-harvest --method newton", "both, direct, indirect, sweep"),
        ("solve predator-harvest --guess absent", "not a folder"),
        ("solve predator-harvest --out file/below", "file is not a folder"),
        ("report .", "result.json is missing"),
        ("sweep predator-harvest", "something to vary"),
        ("sweep predator-harvest --vary M=0.1:0.9", "FIRST:LAST:COUNT"),
        ("sweep predator-harvest --vary M=0.1:0.9:0.1", "counts the points"),
        ("sweep predator-harvest --vary M=0:1:5:log", "positive ends"),
        ("sweep predator-harvest --vary m=1,2", "did you mean 'M'"),
        ("sweep predator-harvest --vary M=1 --vary M=2", "twice"),
        ("sweep predator-harvest --vary M=0:1:1000 --vary c1=0:1:1000", "the limit is"),
        ("sweep predator-harvest --vary M=1 --workers 0", "workers must be"),
        ("sweep predator-harvest --vary M=1 --workers 1 --scheduler 127.0.0.1:0", "not both"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert run([*arguments.split(), "--json"]) == 2
    out, err = capsys.readouterr()
    assert message in json.loads(out)["error"] and message in err and "Traceback" not in err


def test_the_manual_has_every_command_and_flag(capsys):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
    shared, *sections = re.split(r"^## ", manual, flags=re.MULTILINE)
    own = {section.split("\n")[0]: section for section in sections}
    for module in pkgutil.iter_modules(commands.__path__):
        run([module.name, "--help"])
        described = shared + own["Shared flags"] + own[module.name]
        described += own["solve"] if module.name in ("sweep", "compare") else ""
        flags = re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, flags=re.MULTILINE)
        assert flags and [flag for flag in flags if f"`{flag}" not in described] == []


def test_every_public_name_is_there_for_programs_and_for_editors():
    tree = ast.parse(Path(bolza.__file__).read_text("utf-8"))
    declared = {a.name: n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) for a in n.names}
    assert sorted(bolza._HOMES) == sorted(bolza.__all__)
    for name in bolza.__all__:
        assert getattr(bolza, name).__module__ == declared[name]


def test_list_and_version(capsys):
    assert run(["list", "--json"]) == 0
    assert "predator-harvest" in [model["name"] for model in json.loads(capsys.readouterr().out)["models"]]
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"bolza {bolza.__version__}\n"


def test_only_long_work_shows_progress(capsys, monkeypatch):
    with terminal.progress("quick"):
        pass
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0)
    with terminal.progress("[red]slow"):
        while not sys.stderr.getvalue():
            pass
    out, err = capsys.readouterr()
    assert not out and "[red]slow" in err
