"""What the rest of a script may do, judged by the names in its text.

This decides where a script can be stopped, and whether one that failed had finished its model. In doubt the
answer is that it may solve again, and that it may change its model.
"""

from __future__ import annotations

import ast
import builtins
import linecache
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from bolza.host import without_warnings
from bolza.readers.scripts.notebook import TIMERS, Cell

_UNSEEN = {"exec", "eval"}  # these run code that is not in the text
_MAGICS = ("run_cell_magic", "run_line_magic")
_SOLVES = {"solve"}
_STATES = {"Objective", "apply_to", "create_using"}
_CHANGES = {
    *("Constraint", "ConstraintList", "Objective", "add_component", "del_component", "create_instance"),
    *("fix", "unfix", "free", "setlb", "setub", "activate", "deactivate", "set_value", "store_values"),
    *("reduce_collocation_points", "setattr"),
}
_SETTINGS = {"options", "ipopt_options", "config", "rcParams", "environ"}
_HARMLESS = {
    "solve",
    "apply_to",
    "pprint",
    "display",
    "write",
    "Simulator",
    "degrees_of_freedom",
    *dir(builtins),
}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_REPEATING = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.Lambda)


class Place(NamedTuple):
    where: str  # a file, or a cell of a notebook
    line: int


class Lookahead:
    """A stack is the places of the script's own frames, outermost first."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._order = [cell.where for cell in cells]
        self._trees = {cell.where: _parsed(cell.code) for cell in cells}

    def learn(self, files: Iterable[str]) -> None:
        """Take in modules that the script has imported."""
        for file in set(files) - self._trees.keys():
            linecache.checkcache(file)
            self._trees[file] = _parsed("".join(linecache.getlines(file)))

    def has(self, *names: str) -> bool:
        """Whether one of these names may be used anywhere."""
        nodes = (node for tree in self._trees.values() for node in ast.walk(tree))
        return any(
            (node.name if isinstance(node, ast.alias) else _name(node)) in {*names, *_UNSEEN}
            for node in nodes
        )

    def may_solve(self, stack: Sequence[Place], *, or_state: bool = False) -> bool:
        """Whether another solve may follow this one or, with `or_state`, another objective or mesh."""
        names = self._reaching(_SOLVES | _UNSEEN | (_STATES if or_state else set()))
        for place in stack:
            current, later = self._around(place)
            called = {id(node.func) for node in _walk(current) if isinstance(node, ast.Call)}
            uses = [node for node in _walk(current) if _name(node) in names]
            once = len(uses) <= 1 and all(id(use) in called for use in uses)
            repeats = any(isinstance(node, _REPEATING) and _mentions(node, names) for node in _walk(current))
            if not once or repeats or any(_mentions(statement, names) for statement in later):
                return True
        return False

    def may_change(self, stack: Sequence[Place], models: Collection[str]) -> bool:
        """Whether the statement that failed, or a later one, may change a model before that is solved."""
        harmless = _HARMLESS | self._from_pyomo() | {node.name for node in self._definitions()}
        changing = {node.name for node in self._definitions() if any(map(_assigns, ast.walk(node)))}
        changing, solving = self._reaching(_CHANGES | _UNSEEN | changing), self._reaching(_SOLVES)
        for place in reversed(stack):
            current, later = self._around(place, loops=False)
            if sum(_name(node) in changing for node in _walk(current)) > 1:  # one call is under way
                return True
            for statement in [current, *later] if place is stack[-1] else later:
                if any(_changes(node, changing, harmless, models) for node in _walk(statement)):
                    return True
                if _mentions(statement, solving) and _mentions(statement, models):
                    return False
        return False

    def _definitions(self) -> list[ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef]:
        nodes = (node for tree in self._trees.values() for node in ast.walk(tree))
        return [node for node in nodes if isinstance(node, _DEFINITIONS)]

    def _from_pyomo(self) -> set[str]:
        nodes = (node for tree in self._trees.values() for node in ast.walk(tree))
        imports = (n for n in nodes if isinstance(n, ast.ImportFrom) and (n.module or "").startswith("pyomo"))
        return {alias.asname or alias.name for node in imports for alias in node.names}

    def _reaching(self, names: set[str]) -> set[str]:
        """These names, and those of the functions, classes and aliases that lead to one of them."""
        uses: list[tuple[str | None, set[str | None]]] = []
        for node in (node for tree in self._trees.values() for node in ast.walk(tree)):
            if isinstance(node, _DEFINITIONS):
                uses.append((node.name, set(map(_name, ast.walk(node)))))
            elif isinstance(node, ast.alias):
                uses.append((node.asname, {node.name}))
            elif isinstance(node, ast.Assign):  # of a function that is not called here
                lambdas = [part for part in ast.walk(node.value) if isinstance(part, ast.Lambda)]
                called = {id(part.func) for part in ast.walk(node.value) if isinstance(part, ast.Call)}
                held = [part for part in ast.walk(node.value) if id(part) not in called]
                used = set(map(_name, [*held, *(part for body in lambdas for part in ast.walk(body))]))
                uses += [(target.id, used) for target in node.targets if isinstance(target, ast.Name)]
        while more := {name for name, used in uses if name and name not in names and used & names}:
            names = names | more
        return names

    def _around(self, place: Place, *, loops: bool = True) -> tuple[ast.AST, list[ast.stmt]]:
        """The statement at a place, and those that may run after it in the same frame."""
        if place.where not in self._trees:
            return _parsed("exec"), []
        cells = self._order[self._order.index(place.where) + 1 :] if place.where in self._order else []
        later = [statement for cell in cells for statement in self._trees[cell].body]
        current: ast.AST = self._trees[place.where]
        while True:
            inner = _statements(current)
            here = [s for s in inner if s.lineno <= place.line <= (s.end_lineno or s.lineno)]
            if not here:
                return current, later
            if isinstance(current, ast.FunctionDef | ast.AsyncFunctionDef):
                later = []
            repeated = loops and isinstance(current, ast.For | ast.While)
            later = [*(inner if repeated else inner[inner.index(here[0]) + 1 :]), *later]
            current = here[0]


def _parsed(code: str) -> ast.Module:
    try:
        with without_warnings():
            return ast.parse(code)
    except (SyntaxError, ValueError, RecursionError):
        return ast.parse("exec")


def _statements(node: ast.AST) -> list[ast.stmt]:
    """Those directly inside a node, in the order of the text."""
    found: list[ast.stmt] = []
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.stmt):
            found.append(child)
        elif isinstance(child, ast.ExceptHandler | ast.match_case):
            found += _statements(child)
    return found


def _walk(node: ast.AST) -> Iterator[ast.AST]:
    """What runs with a statement. The body of a plain definition does not."""
    yield node
    if not isinstance(node, _DEFINITIONS) or node.decorator_list:
        for child in ast.iter_child_nodes(node):
            yield from _walk(child)


def _name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return None if node.attr == "solve" and _name(node.value) in ("linalg", "sympy") else node.attr
    if isinstance(node, ast.Call) and _name(node.func) in _MAGICS and node.args:
        return "exec" if getattr(node.args[0], "value", None) in (*TIMERS, "run") else None
    return node.id if isinstance(node, ast.Name) else None


def _mentions(node: ast.AST, names: Collection[str]) -> bool:
    return any(_name(part) in names for part in _walk(node))


def _assigns(node: ast.AST) -> bool:
    """Whether this is the target of an assignment to an attribute, or to an entry of one."""
    if not isinstance(node, ast.Attribute | ast.Subscript) or isinstance(node.ctx, ast.Load):
        return False
    attributes = {part.attr for part in ast.walk(node) if isinstance(part, ast.Attribute)}
    return bool(attributes) and not attributes & _SETTINGS


def _changes(node: ast.AST, changing: set[str], harmless: set[str], models: Collection[str]) -> bool:
    """A statement counts if it calls a method of a model, or hands a model to an unknown function."""
    if _name(node) in changing or _assigns(node):
        return True
    if not (isinstance(node, ast.Expr | ast.Assign) and isinstance(call := node.value, ast.Call)):
        return False
    given = [*call.args, *(word.value for word in call.keywords)]
    owners = ast.walk(call.func) if isinstance(node, ast.Expr) else ()
    return _name(call.func) not in harmless and any(_name(part) in models for part in (*given, *owners))
