"""Short start-up for a process of bolza's own. Most of a small solve's time goes on importing libraries."""

from __future__ import annotations

import gc
import os

_ALLOCATIONS = 100_000  # between collections of garbage; Python's 700 scans the new modules again and again
_AT_FIRST = 1_000_000  # the libraries make most of these, and none is garbage


def tune_process() -> None:
    """Call before any numerical library is imported."""
    # The matrices here are small or sparse: more BLAS threads only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_AT_FIRST)
    gc.callbacks.append(lambda *_: gc.set_threshold(_ALLOCATIONS))
