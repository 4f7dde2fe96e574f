"""A fault of the model is bad input. A fault of bolza's own, or of a release of a library, never is."""

import ast
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from readers.idioms import CASES, TANH, regulator, skeleton, steering, with_cost

import bolza
from bolza.readers.pyomo import collocation, internals

MODELS = {"pyomo": regulator, "toml": lambda: CASES / "minimum-time.toml"}


@pytest.mark.parametrize("kind", [TypeError, ValueError, KeyError, AttributeError])
@pytest.mark.parametrize("place", [(collocation, "_combination"), (internals, "set_elements")], ids=str)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.one_in(2)
def test_an_exception_of_bolzas_own_is_not_blamed_on_the_model(model, place, kind, monkeypatch):
    own = {"__name__": place[0].__name__, "kind": kind}
    exec("def broken(*_): raise kind('a slip in bolza')", own)
    monkeypatch.setattr(*place, own["broken"])
    with pytest.raises(kind, match="a slip in bolza"):
        bolza.solve(MODELS[model]())


def test_an_exception_in_a_rule_is_the_models():
    model = steering(lambda m, t: 1 if t in (0, 1) else {}["gain"])
    with pytest.raises(bolza.InputError, match=r"test_blame\.py, line \d+: KeyError: 'gain'"):
        bolza.solve(model)


def test_only_one_file_uses_private_names_of_pyomo():
    """A private attribute that no class of bolza's defines is taken to be Pyomo's."""
    root = Path(bolza.__file__).parent
    nodes = {path: list(ast.walk(ast.parse(path.read_bytes()))) for path in root.rglob("*.py")}
    del nodes[Path(internals.__file__)]
    everywhere = [node for found in nodes.values() for node in found]
    ours = {"_replace", "_asdict", "_exit", "_getframe"}  # the standard library's
    ours |= {node.name for node in everywhere if isinstance(node, ast.FunctionDef)}
    ours |= {
        n.target.id for n in everywhere if isinstance(n, ast.AnnAssign) and isinstance(n.target, ast.Name)
    }

    def private(found, *, of_self):
        attributes = (n for n in found if isinstance(n, ast.Attribute) and n.attr.startswith("_"))
        return {
            n.attr for n in attributes if (ast.unparse(n.value) == "self") == of_self and "__" not in n.attr
        }

    ours |= private(everywhere, of_self=True) - {"_data", "_value", "_values", "_rule"}
    used = {path.name: private(found, of_self=False) - ours for path, found in nodes.items()}
    assert {name: names for name, names in used.items() if names} == {}


def with_table(function):
    m = skeleton()
    m.f = pyo.ExternalFunction(function)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.f(m.u[t]))
    m.x[0].fix(1)
    return with_cost(m)


def test_an_external_function_that_always_raises_is_named_in_one_reason(capfd):
    result = bolza.solve(with_table(lambda u: [][int(u)]))
    assert result.verdict == "failed"
    assert "the ExternalFunction f raised an error" in result.reason and "IndexError" in result.reason
    assert capfd.readouterr() == ("", "")


def test_an_external_function_may_end_where_its_table_does(capfd):
    """The optimal u stays within tanh(1) of zero, but IPOPT's first step need not."""
    result = bolza.solve(with_table(lambda u: u * [1][math.floor(abs(u) / 0.77)]), tol=1e-6)
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(TANH, rel=1e-6))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("right", [False, True])
@pytest.mark.parametrize(("bins", "squares"), [([0.25, 0.5], 0.25 + 1 + 4.5), ([0.5, 0.25], 2.25 + 1 + 0.5)])
def test_digitize_takes_bins_in_either_order(bins, squares, right):
    result = bolza.solve(steering(lambda m, t: [1, 2, 3][np.digitize(t, bins, right=right)]))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(1 / squares, rel=1e-8))
