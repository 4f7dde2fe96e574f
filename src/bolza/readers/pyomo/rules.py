"""Copying a model so that its rules see the copy."""

from __future__ import annotations

import builtins
import contextlib
import copy
import functools
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.core.pyomoobject import PyomoObject

from bolza.readers.pyomo.blame import is_users
from bolza.readers.pyomo.internals import WRAPPERS, clone

_ATOMS = {int, float, complex, bool, str, bytes, type(None), np.float64, np.int64}


def copy_model(
    model: Any, stand_ins: Mapping[int, Any] | None = None, foreign: Callable[[Any], Any] | None = None
) -> Any:
    """A clone whose rules see the clone, even those that close over the original or its components.

    `stand_ins` maps the ids of other objects that the rules use to what they should get instead, and
    `foreign` gives the same for the objects of libraries.
    """
    memo: dict[Any, Any] = {}
    rebind = _Rebinder(memo, stand_ins or {}, foreign or (lambda thing: thing))
    twin = clone(model, memo, rebind)
    for block in twin.block_data_objects():
        helpers = {name: f for name, f in vars(block).items() if isinstance(f, types.FunctionType)}
        vars(block).update({name: rebind(helper) for name, helper in helpers.items()})
    return twin


@functools.lru_cache(maxsize=1024)
def _names(code: types.CodeType) -> frozenset[str]:
    """The global and attribute names that some code uses, its comprehensions and lambdas included."""
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return frozenset(code.co_names).union(*nested)


class _Rebinder:
    """Copies whatever a rule can reach, with the clone's components in place of the original's."""

    def __init__(
        self, memo: dict[Any, Any], stand_ins: Mapping[int, Any], foreign: Callable[[Any], Any]
    ) -> None:
        self.memo, self.foreign = memo, foreign
        self.done = dict(stand_ins)
        self.namespaces: dict[int, types.ModuleType] = {}

    def __call__(self, thing: Any) -> Any:
        if type(thing) in _ATOMS:
            return thing
        if id(thing) not in self.done:
            self.done[id(thing)] = thing  # ends a cycle
            self.done[id(thing)] = self.rebuild(thing)
        return self.done[id(thing)]

    def rebuild(self, thing: Any) -> Any:
        if isinstance(thing, PyomoObject):
            if hasattr(thing, "parent_component"):
                return self.memo.get(id(thing), thing)
            return copy.deepcopy(thing, self.memo) if thing.is_expression_type() else thing
        if isinstance(thing, types.FunctionType):
            ours = is_users(thing.__module__) or thing.__code__.co_name in WRAPPERS
            return self.function(thing) if ours else thing
        if isinstance(thing, types.MethodType):
            return types.MethodType(self(thing.__func__), self(thing.__self__))
        if isinstance(thing, functools.partial):
            return functools.partial(self(thing.func), *self(thing.args), **self(thing.keywords))
        if isinstance(thing, tuple):
            return getattr(thing, "_make", tuple)(map(self, thing))
        if isinstance(thing, list | dict) or (isinstance(thing, np.ndarray) and thing.dtype == object):
            return self.container(thing)
        if isinstance(thing, type | types.ModuleType) or not hasattr(thing, "__dict__"):
            return thing
        if isinstance(thing, types.SimpleNamespace) or is_users(type(thing).__module__):
            return self.instance(thing)
        return self.foreign(thing)

    def container(self, thing: Any) -> Any:
        twin = self.done[id(thing)] = copy.copy(thing)
        items: dict[type, Any] = {dict: dict.items, list: enumerate, np.ndarray: np.ndenumerate}
        for key, item in next(walk(thing) for kind, walk in items.items() if isinstance(thing, kind)):
            twin[key] = self(item)
        return twin

    def instance(self, thing: Any) -> Any:
        twin = self.done[id(thing)] = copy.copy(thing)
        if twin is not thing:
            for name, method in vars(type(thing)).items():
                if isinstance(method, types.FunctionType) and not name.startswith("__"):
                    vars(twin)[name] = types.MethodType(self(method), twin)
            vars(twin).update({name: self(value) for name, value in vars(thing).items()})
        return twin

    def function(self, old: types.FunctionType) -> types.FunctionType:
        cells = tuple(types.CellType() for _ in old.__closure__ or ())
        module = self.namespace(old.__globals__)
        new = self.done[id(old)] = types.FunctionType(old.__code__, vars(module), old.__name__, None, cells)
        new.__defaults__, new.__kwdefaults__ = self(old.__defaults__), self(old.__kwdefaults__)
        names = _names(old.__code__)
        for cell, source in zip(cells, old.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # the cell is empty
                cell.cell_contents = self.member(source.cell_contents, names, set())
        self.fill(module, old.__globals__, names, set())
        for name in names - old.__globals__.keys():
            if id(builtin := getattr(builtins, name, None)) in self.done:
                setattr(module, name, self.done[id(builtin)])
        return new

    def namespace(self, source: dict[str, Any]) -> types.ModuleType:
        """One copy of a module's globals, which the copies of its functions share."""
        if id(source) not in self.namespaces:
            module = self.namespaces[id(source)] = types.ModuleType("copy")
            vars(module).update(source)
        return self.namespaces[id(source)]

    def fill(self, module: Any, source: dict[str, Any], names: frozenset[str], seen: set[int]) -> None:
        for name in names & source.keys():
            setattr(module, name, self.member(source[name], names, seen))

    def member(self, thing: Any, names: frozenset[str], seen: set[int]) -> Any:
        """A global or a closed-over value. Of a user's module, the attributes in `names` are copied."""
        if not (isinstance(thing, types.ModuleType) and is_users(thing.__name__)) or id(thing) in self.done:
            return self(thing)
        module = self.namespace(vars(thing))
        if id(thing) not in seen:
            seen.add(id(thing))
            self.fill(module, vars(thing), names, seen)
        return module
