"""A model's text as CasADi functions, in minimising form. It reads what the templates write, and no more."""

import ast
import math
import operator
import re
import tomllib

import casadi
import numpy as np

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
FUNCTIONS = {"exp": casadi.exp, "log": casadi.log, "sin": casadi.sin, "cos": casadi.cos}


def evaluate(text, names):
    def value(node):
        match node:
            case ast.Constant(number):
                return number
            case ast.Name(name):
                return names[name]
            case ast.UnaryOp(sign, operand):
                return OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left, sign, right):
                return OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument]):
                return FUNCTIONS[name](value(argument))
        raise ValueError(f"cannot read {text}")

    return casadi.SX(value(ast.parse(text.strip().replace("^", "**"), mode="eval").body))


def _rows(relations, names):
    """Each relation as a quantity that is at most 0, or equal to 0."""
    sides = (re.split("(<=|>=|==)", relation) for relation in relations)
    rows = (evaluate(f"({b}) - ({a})" if sign == ">=" else f"({a}) - ({b})", names) for a, sign, b in sides)
    return casadi.vertcat(casadi.SX(0, 1), *rows)


class Model:
    """`step` is one RK4 step of the states, the running cost and the integral of its magnitude."""

    def __init__(self, text):
        document = tomllib.loads(text)
        states, controls, objective = document["states"], document["controls"], document["objective"]
        path, final = (document.get("constraints", {}).get(kind, []) for kind in ("path", "final"))
        end = document["time"]["end"]

        self.controls = list(controls)
        self.sign = -1 if objective["sense"] == "maximize" else 1
        self.horizon = (end["min"], end["max"]) if isinstance(end, dict) else (end, end)
        self.initial = np.array([state["initial"] for state in states.values()], float)
        self.lower = np.array([control["min"] for control in controls.values()], float)
        self.upper = np.array([control["max"] for control in controls.values()], float)
        self.is_final = np.array([False] * len(path) + [True] * len(final), bool)
        self.is_equality = np.array(["==" in relation for relation in path + final], bool)

        t, x, u = casadi.SX.sym("t"), casadi.SX.sym("x", len(states)), casadi.SX.sym("u", len(controls))
        names = {"t": t, "pi": math.pi, **document.get("parameters", {})}
        names |= zip([*states, *controls], [*x.elements(), *u.elements()], strict=True)
        running = self.sign * evaluate(objective.get("running", "0"), names)
        terminal = self.sign * evaluate(objective.get("terminal", "0"), names)
        rates = casadi.vertcat(*(evaluate(state["rate"], names) for state in states.values()))
        field = casadi.vertcat(rates, running, casadi.fabs(running))

        self.terminal = casadi.Function("terminal", [t, x], [terminal])
        self.constraints = casadi.Function("constraints", [t, x], [_rows(path + final, names)])
        self.step = _runge_kutta(casadi.Function("field", [t, x, u], [field], {"cse": True}))


def _runge_kutta(field):
    """(z, [t, h, the controls at the start, middle and end of the step]) → z after the step."""
    n, m = field.size1_in(1), field.size1_in(2)
    z, given = casadi.SX.sym("z", field.size1_out(0)), casadi.SX.sym("given", 2 + 3 * m)
    t, h, (start, middle, end) = given[0], given[1], casadi.vertsplit(given[2:], m)
    a = field(t, z[:n], start)
    b = field(t + h / 2, z[:n] + h / 2 * a[:n], middle)
    c = field(t + h / 2, z[:n] + h / 2 * b[:n], middle)
    d = field(t + h, z[:n] + h * c[:n], end)
    return casadi.Function("step", [z, given], [z + h / 6 * (a + 2 * (b + c) + d)])
