"""Sending a job to a process that has bolza, but none of the user's files."""

from __future__ import annotations

import contextlib
import site
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

import cloudpickle

from bolza.errors import InputError
from bolza.host import in_turn
from bolza.studies.chains import Job


@in_turn
def pack(job: Job) -> bytes:
    """A pickle that carries the code of the model's rules, and of the user's modules that they call."""
    with contextlib.ExitStack() as registered:
        for module in _users_modules():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(job))
        except Exception as error:  # whatever the user's objects raise when they are pickled
            raise InputError(f"{job.problem.name} cannot be sent to another process: {error}") from None


def _users_modules() -> list[ModuleType]:
    """The loaded modules that are neither Python's, nor installed, nor bolza's."""
    homes = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes += [*site.getsitepackages(), site.getusersitepackages()]
    found = []
    for name, module in list(sys.modules.items()):
        known = vars(module) if isinstance(module, ModuleType) else {}  # getattr would wake lazy modules
        file = known.get("__file__") or ""
        ordinary = (
            file.endswith(".py") and known.get("__name__") == name and name.partition(".")[0] != "bolza"
        )
        if ordinary and not any(Path(file).is_relative_to(home) for home in homes):
            found.append(module)
    return found
