import itertools
import textwrap
from pathlib import Path

import pytest


@pytest.fixture
def cases():
    return Path(__file__).parents[1] / "cases"


@pytest.fixture
def write(tmp_path):
    """Write text, or bytes as they are, to a new file."""
    numbers = itertools.count()

    def write(content, suffix=".toml"):
        path = tmp_path / f"file{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
        return path

    return write
