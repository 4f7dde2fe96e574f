"""`bolza.load`."""

from __future__ import annotations

from bolza.api.result import Result
from bolza.host import in_turn
from bolza.reporting.storage.files import PathLike
from bolza.reporting.storage.result_reader import read_result


@in_turn
def load(directory: PathLike) -> Result:
    """Read back a result that `Result.save` or `bolza solve --out` wrote. No code in the folder is run."""
    return Result._of(read_result(directory))
