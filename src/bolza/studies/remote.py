"""What a sweep asks of a Dask worker beside its tasks. Its event loop answers, so this stays light."""

from __future__ import annotations

import functools
import hashlib
import sys
from collections import deque
from pathlib import Path
from typing import Any

import bolza

outboxes: dict[str, deque[Any]] = {}  # by sweep: the rows that a running chain has found, and nobody fetched


@functools.cache
def release() -> str:
    """Names the code that runs here. Installations from a repository share a version number, but not this."""
    root, digest = Path(bolza.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        if not name.startswith("models/"):  # a job carries its model
            digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    python = ".".join(map(str, sys.version_info[:2]))
    return f"{bolza.__version__} (source {digest.hexdigest()[:8]}) on Python {python}"


def fetch(sweep: str) -> list[Any]:
    outbox = outboxes.get(sweep, deque())
    return [outbox.popleft() for _ in range(len(outbox))]
