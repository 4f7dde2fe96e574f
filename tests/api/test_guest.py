"""bolza leaves its host's files and process as it found them, from any thread."""

import gc
import logging
import math
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from readers.idioms import TANH, regulator
from solving.problems import CASES, DRIVERS

import bolza


@pytest.mark.parametrize("driver", DRIVERS)
def test_an_options_file_in_the_working_directory_is_ignored(driver, tmp_path, monkeypatch, capfd):
    usual = bolza.solve("predator-harvest", solver=driver)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "thesis.txt").write_text("three years of work")
    (tmp_path / "ipopt.opt").write_text("output_file thesis.txt\nmax_iter 1\nprint_level 5\n")
    result = bolza.solve("predator-harvest", solver=driver)
    assert (result.verdict, result.objective) == ("verified", usual.objective)
    assert (tmp_path / "thesis.txt").read_text() == "three years of work"
    assert capfd.readouterr().out == ""


def test_an_old_ipopt_is_passed_over(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", SimpleNamespace(IPOPT_VERSION=(3, 11, 9)))
    result = bolza.solve("predator-harvest")
    assert (result.verdict, result.solver) == ("verified", "casadi")
    with pytest.raises(bolza.InputError, match=r"built with IPOPT 3\.11\.9"):
        bolza.solve("predator-harvest", solver="cyipopt")


def test_cyipopt_gets_no_option_that_is_new_in_ipopt_3_14(monkeypatch):
    cyipopt, names = pytest.importorskip("cyipopt"), set()

    class Watched(cyipopt.Problem):
        def add_option(self, name, value):
            names.add(name)
            super().add_option(name, value)

    monkeypatch.setattr(cyipopt, "Problem", Watched)
    assert bolza.solve("predator-harvest", time_limit=1e4).verdict == "verified"
    assert "tol" in names and "max_wall_time" not in names


def process():
    loggers = [logging.getLogger(name) for name in ("", "pyomo", "pyomo.core")]
    return {
        "streams": (sys.stdout, sys.stderr),
        "loggers": [
            (g.level, g.disabled, g.propagate, [(h, [*h.filters]) for h in g.handlers]) for g in loggers
        ],
        "warnings": [*warnings.filters],
        "garbage": (gc.isenabled(), gc.get_threshold()),
        "numpy": (np.geterr(), np.random.get_state()[1].tobytes()),
        "matplotlib": {key: value for key, value in dict.items(matplotlib.rcParams) if key != "backend"},
        "places": (os.getcwd(), [*sys.path], [*sys.argv], dict(os.environ)),
    }


SCRIPT = """
import math
from readers.idioms import regulator
print("a script's own chatter")
model = regulator()
"""


def test_threads_get_the_answers_of_one_and_leave_the_process_alone(tmp_path, capsys):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    shared, fishing = regulator(), CASES / "lotka-fishing.toml"
    jobs = [
        lambda: bolza.solve(shared).objective,
        lambda: bolza.solve(shared, solver="casadi").objective,
        lambda: bolza.solve(script).objective,
        lambda: bolza.solve(fishing).save(tmp_path / "saved").name,
        lambda: bolza.simulate(fishing).to_dict(),
        lambda: bolza.analyze("predator-harvest").to_dict(),
        lambda: str(bolza.derive(shared)),
        lambda: bolza.stabilize(shared).to_dict(),
        lambda: bolza.compare(shared).to_dict(),
        lambda: bolza.sweep("predator-harvest", vary={"M": [0.5, 0.6]}, workers=2).to_dict(),
    ]
    alone = [job() for job in jobs]
    assert alone[:3] == pytest.approx([TANH] * 3)
    capsys.readouterr()
    before = process()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda job: job(), jobs))
    assert together == alone
    assert process() == before
    print("still heard")
    assert capsys.readouterr().out == "still heard\n"


def test_another_thread_is_heard_while_bolza_keeps_a_rule_quiet(capsys, caplog):
    heard = []

    def speak():
        print("printed")
        logging.getLogger("pyomo.core").error("logged")
        heard.append(True)

    def ode(m, t):
        if solving and not heard:
            print("the rule's own chatter")
            (other := threading.Thread(target=speak)).start()
            other.join()
        return m.dx[t] == m.u[t]

    solving = False
    model = regulator(ode)
    solving = True
    assert bolza.solve(model).objective == pytest.approx(math.tanh(1))
    out = capsys.readouterr().out
    assert "printed" in out and "chatter" not in out
    assert "logged" in caplog.text
