import itertools
import textwrap
from pathlib import Path

import pytest
from solving.problems import text


@pytest.fixture
def cases():
    return Path(__file__).parent / "cases"


@pytest.fixture
def write(tmp_path):
    """Write text, or bytes as they are, to a new file."""
    numbers = itertools.count()

    def write(content, suffix=".toml"):
        path = tmp_path / f"file{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
        return path

    return write


@pytest.fixture
def model(tmp_path):
    """Write a problem to a TOML file."""
    numbers = itertools.count()

    def write(*arguments, **keywords):
        path = tmp_path / f"problem{next(numbers)}.toml"
        path.write_text(text(*arguments, **keywords))
        return path

    return write
