"""The claims file: a hand derivation, typed as TOML."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from bolza.derivation.pontryagin import Conditions
from bolza.problem.equations import TIME, Variable, initial_symbol, symbol
from bolza.problem.symbolic import symbols_in
from bolza.problem.text import plain, suggestion
from bolza.readers.expressions import parse_condition
from bolza.readers.names import names_of, spellings
from bolza.readers.tokens import tokenize
from bolza.readers.toml.document import Entry, load_document
from bolza.readers.toml.scope import check_names, in_order_of_use

_SINGLE = ("running", "hamiltonian", "jacobian", "value_function")
_BY_CONTROL = ("controls", "interior", "switching", "singular")
_TABLES = ("costates", "definitions", "adjoints", "transversality", *_BY_CONTROL, "equilibria")
_NEED_NO_OBJECTIVE = ("definitions", "equilibria", "jacobian")
_SYMBOLS = {"H": "hamiltonian", "L": "running", "V": "value_function"}
_LETTERS = {"lambda": ("lambda", "λ", "lam", "psi", "ψ", "p"), "mu": ("mu", "μ"), "nu": ("nu", "ν")}

Matrix = list[list[sp.Expr]]


@dataclass(frozen=True)
class Equilibrium:
    name: str
    point: dict[sp.Symbol, sp.Expr]  # every state and control
    jacobian: Matrix | None
    eigenvalues: list[tuple[sp.Expr, sp.Expr]] | None  # real and imaginary parts


@dataclass
class Claims:
    """Expressions in the model's symbols and those of its `Conditions`, in the user's sign convention."""

    running: sp.Expr | None = None
    hamiltonian: sp.Expr | None = None
    value_function: sp.Expr | None = None
    jacobian: Matrix | None = None
    adjoints: dict[str, sp.Expr] = field(default_factory=dict)  # by state
    final: dict[str, sp.Expr | None] = field(default_factory=dict)  # None claims that the costate is free
    initial: dict[str, sp.Expr | None] = field(default_factory=dict)
    final_hamiltonian: sp.Expr | None = None
    controls: dict[str, sp.Expr] = field(default_factory=dict)
    interior: dict[str, sp.Expr] = field(default_factory=dict)
    switching: dict[str, sp.Expr] = field(default_factory=dict)
    singular: dict[str, sp.Expr] = field(default_factory=dict)  # by control, state or costate
    equilibria: list[Equilibrium] = field(default_factory=list)
    spellings: dict[sp.Symbol, str] = field(default_factory=dict)  # of costates and multipliers, as typed
    mentioned: set[sp.Symbol] = field(default_factory=set)


def read_claims(path: str | os.PathLike[str], conditions: Conditions) -> Claims:
    return _Reader(load_document(path), conditions).read()


class _Reader:
    def __init__(self, document: Entry, conditions: Conditions) -> None:
        for letter, key in _SYMBOLS.items():
            if document[letter]:
                document[letter].fail(f'write this as {key} = "…"')
        self.document = document.only((*_SINGLE, *_TABLES))
        self.found, self.equations = conditions, conditions.equations
        self.claims = Claims()
        for table in document.entries():
            if self.equations.sense is None and table.name not in _NEED_NO_OBJECTIVE:
                table.fail("the model has no objective, so only equilibria and Jacobians can be audited")
            if isinstance(table.value, dict) and table.name != "equilibria":
                for entry in filter(lambda entry: entry.name in _SINGLE, table.entries()):
                    entry.fail(f"in TOML this belongs to [{table.name}]; move it above the first table")
        if not any(
            table.value not in ({}, []) and table.name not in _TABLES[:2] for table in document.entries()
        ):
            document.fail('there are no claims; add, for instance, hamiltonian = "…" or a table [adjoints]')
        self.names = names_of(conditions.problem)
        self.name_multipliers()
        self.name_end_values()
        definitions = list(document["definitions"].entries())
        check_names(definitions)
        for entry in definitions:
            if self.names.get(entry.name) == symbol(entry.name):
                entry.fail(f"{entry.name!r} already has a meaning in the model")
        for entry in in_order_of_use(definitions, self.names):
            self.names[entry.name] = self.expression(entry)

    def name_multipliers(self) -> None:
        """Costates go by the names in [costates], and by any usual name that the model leaves free."""
        states, costates = list(self.found.costates), list(self.found.costates.values())
        aliases = {atom.name: atom for atom in self.found.own}
        for family, members in (("lambda", costates), ("mu", self.found.path), ("nu", self.found.boundary)):
            for number, atom in enumerate(members, 1):
                tails = [str(number), *(spellings(states[number - 1]) if family == "lambda" else ())]
                tails = [joint + tail for tail in tails for joint in ("", "_")] + [""] * (len(members) == 1)
                aliases |= {letter + tail: atom for letter in _LETTERS[family] for tail in tails}
        taken = {*self.names, *(entry.name for entry in self.document["definitions"].entries())}
        aliases = {name: atom for name, atom in aliases.items() if name not in taken}
        declared = self.document["costates"]
        if isinstance(declared.value, dict):
            own = [(self.key(entry, states, "state"), entry) for entry in declared.entries()]
        else:
            if declared and len(declared.items()) != len(states):
                declared.fail(f"expected {len(states)} names, one for each of {', '.join(states)}")
            own = list(zip(states, declared.items(), strict=False))
        check_names(replace(entry, keys=("costates", entry.text())) for _, entry in own)
        for state, entry in own:
            if entry.text() in taken:
                entry.fail(f"{entry.text()!r} already has a meaning in the model")
            aliases[entry.text()] = self.found.costates[state]
        typed = [token.text for token in tokenize(self.document.source.text) if token.kind == "name"]
        self.claims.spellings = {
            aliases[plain(word)]: word for word in reversed(typed) if plain(word) in aliases
        }
        self.names |= aliases | {f"{name}(t)": atom for name, atom in aliases.items()}

    def name_end_values(self) -> None:
        end = self.equations.end
        self.ends = {
            "T",
            "tf",
            "end",
            *(() if isinstance(end, Variable) else [sp.sstr(end, full_prec=False)]),
        }
        self.names.setdefault("T", TIME if isinstance(end, Variable) else end)
        if named := self.equations.end_name:
            self.ends.add(named)
            self.names.setdefault(named, TIME)
        self.at_ends = {f"{s.name}(0)": initial_symbol(s.name) for s in self.equations.states}
        self.at_ends |= {f"{s.name}({time})": s.symbol for s in self.equations.states for time in self.ends}

    def expression(self, entry: Entry, names: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        value = entry.expression(self.names if names is None else names)
        self.claims.mentioned |= symbols_in(value)
        return value

    def key(self, entry: Entry, known: list[str], kind: str) -> str:
        """Which of the known names a key is: u, u* or u*(t), and x1 for x[1]."""
        by_spelling = {plain(alias): name for name in known for alias in spellings(name)}
        word = plain(re.sub(r"\*?(\(t\))?$", "", entry.name))
        if word not in by_spelling:
            entry.fail(f"{entry.name!r} is not a {kind} of the model{suggestion(entry.name, known)}")
        return by_spelling[word]

    def state_of(self, entry: Entry, word: str) -> str:
        """The state that a key names, by its own name or that of its costate."""
        meaning = self.names.get(word, self.names.get(plain(word)))
        for state, costate in self.found.costates.items():
            if meaning in (costate, symbol(state)):
                return state
        example = ", ".join(
            f'{state} = "p{index}"' for index, state in enumerate(list(self.found.costates)[:2], 1)
        )
        known = [*self.found.costates, *self.claims.spellings.values()]
        entry.fail(
            f"{word!r} is neither a state nor a costate{suggestion(word, known)} "
            f"(name your costates at the top, as in costates = {{ {example} }})"
        )

    def read(self) -> Claims:
        claims, document = self.claims, self.document
        for key in ("running", "hamiltonian", "value_function"):
            setattr(claims, key, self.expression(document[key]) if document[key] else None)
        claims.jacobian = self.matrix(document["jacobian"])
        for entry in document["adjoints"].entries():
            word = re.sub(r"^d(.+)/dt$", r"\1", entry.name).removesuffix("(t)").rstrip("'′")
            self.once(claims.adjoints, self.state_of(entry, word), entry, self.expression(entry))
        for entry in document["transversality"].entries():
            self.transversality(entry)
        controls = [control.name for control in self.equations.controls]
        for table in _BY_CONTROL:
            known = [*controls, *self.found.costates] if table == "singular" else controls
            for entry in document[table].entries():
                named = self.names.get(plain(entry.name))
                costate = table == "singular" and named in self.found.costates.values()
                name = str(named) if costate else self.key(entry, known, "control")
                self.once(getattr(claims, table), name, entry, self.cases(entry))
        claims.equilibria = list(self.equilibria(document["equilibria"]))
        return claims

    @staticmethod
    def once(claims: dict[str, sp.Expr], name: str, entry: Entry, value: sp.Expr | None) -> None:
        if name in claims:
            entry.fail(f"this is the second such claim about {name}")
        claims[name] = value

    def transversality(self, entry: Entry) -> None:
        word, _, time = entry.name.removesuffix(")").partition("(")
        start = (
            time in ("0", "start", sp.sstr(self.equations.start, full_prec=False)) and time not in self.ends
        )
        if time and not start and time not in self.ends:
            entry.fail(f"write {word}(T) for the end, or {word}(0) for the start")
        free = entry.value == "free" and "free" not in self.names
        value = None if free else self.expression(entry, self.at_ends | self.names)
        if value is not None and self.equations.end_name:
            value = value.xreplace({symbol(self.equations.end_name): TIME})
        if word == "H" and "H" not in self.found.costates and not start and not free:
            self.claims.final_hamiltonian = value
        else:
            self.once(
                self.claims.initial if start else self.claims.final, self.state_of(entry, word), entry, value
            )

    def cases(self, entry: Entry) -> sp.Expr:
        """An expression, or a list of cases such as "0 if phi <= 0" and "M otherwise"."""
        if not isinstance(entry.value, list):
            return self.expression(entry)
        pieces = []
        for item in entry.items():
            parts = re.fullmatch(
                r"(.*?)[\s,]+(?:(?:if|when|for|where)\s(.*)|otherwise|else)", item.text().strip(), re.DOTALL
            )
            if parts is None:
                item.fail('a case reads like "0 if phi <= 0" or "M otherwise"')
            test = (
                sp.true
                if parts[2] is None
                else parse_condition(parts[2], self.names, f"{item.where}, condition")
            )
            self.claims.mentioned |= symbols_in(test)
            pieces.append((self.expression(replace(item, value=parts[1])), test))
        if not pieces:
            entry.fail("the list of cases is empty")
        return sp.Piecewise(*pieces, evaluate=False)

    def matrix(self, entry: Entry) -> Matrix | None:
        rows, count = [row.items() for row in entry.items()], len(self.equations.states)
        if entry and [len(row) for row in rows] != [count] * count:
            entry.fail(
                f"expected {count} rows of {count} entries, in the order {', '.join(self.found.costates)}"
            )
        return [list(map(self.expression, row)) for row in rows] if entry else None

    def equilibria(self, listed: Entry) -> Iterator[Equilibrium]:
        states = list(self.found.costates)
        named = isinstance(listed.value, dict)
        if named and set(listed.value) >= set(states):  # a lone equilibrium, with no name
            named = False
        for number, entry in enumerate(listed.entries() if named else listed.items(), 1):
            if isinstance(entry.value, list):
                if len(entry.value) != len(states):
                    entry.fail(f"expected {len(states)} values, in the order {', '.join(states)}")
                entry = replace(entry, value=dict(zip(states, entry.value, strict=True)))
            yield Equilibrium(
                entry.name if named else str(number),
                self.point(entry),
                self.matrix(entry["jacobian"]),
                self.eigenvalues(entry["eigenvalues"]),
            )

    def point(self, table: Entry) -> dict[sp.Symbol, sp.Expr]:
        """A coordinate may use the others. A control that is not given is zero."""
        variables = [variable.name for variable in (*self.equations.states, *self.equations.controls)]
        coordinates = [entry for entry in table.entries() if entry.name not in ("jacobian", "eigenvalues")]
        point: dict[sp.Symbol, sp.Expr] = {}
        for entry in in_order_of_use(coordinates, self.names):
            point[symbol(self.key(entry, [*variables, "jacobian", "eigenvalues"], "state"))] = (
                self.expression(entry).xreplace(point)
            )
        for state in self.equations.states:
            if state.symbol not in point:
                table.fail(f"the value of {state.name} is missing")
        idle = {
            control.symbol: sp.S.Zero
            for control in self.equations.controls
            if control.symbol not in symbols_in(sp.Tuple(*point.values()))
        }
        return idle | point

    def eigenvalues(self, entry: Entry) -> list[tuple[sp.Expr, sp.Expr]] | None:
        values = [list(map(self.expression, item.items())) for item in entry.items()]
        if entry and (len(values) != len(self.equations.states) or any(len(v) not in (1, 2) for v in values)):
            entry.fail(
                f"expected {len(self.equations.states)} eigenvalues, each a real one or [real, imaginary]"
            )
        return [(parts[0], sp.Add(*parts[1:])) for parts in values] if entry else None
