import itertools

import pytest
from solver.problems import text


@pytest.fixture
def model(tmp_path):
    """Write a problem to a TOML file."""
    numbers = itertools.count()

    def write(*arguments, **keywords):
        path = tmp_path / f"problem{next(numbers)}.toml"
        path.write_text(text(*arguments, **keywords))
        return path

    return write
