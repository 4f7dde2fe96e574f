from types import SimpleNamespace

import numpy as np

from bolza.analysis.balance import Balance
from bolza.analysis.equilibria import describe
from bolza.analysis.exact import exact_roots
from bolza.analysis.fixed_controls import hold


def equilibria(problem):
    """The equilibria of `bolza.analyze` without its long runs, for tests that try many parameters."""
    field = hold(problem, None).field
    roots = exact_roots(Balance(field, np.empty((0, field.n))))
    return SimpleNamespace(equilibria=[describe(field, root, (), True) for root in roots])
