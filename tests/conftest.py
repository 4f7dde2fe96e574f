import collections
import itertools
import textwrap
from pathlib import Path

import pytest
from solving.problems import text


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of the cases of a test marked `one_in(k)`, every k-th is quick, and the rest join the corpus."""
    counts = collections.defaultdict(itertools.count)
    for item in items:
        mark, slow = item.get_closest_marker("one_in"), item.get_closest_marker("corpus")
        if mark and not slow and next(counts[item.function]) % mark.args[0]:
            item.add_marker(pytest.mark.corpus)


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
