import os
import subprocess
import sys

import pytest

from bolza import InputError
from bolza.reporting.storage.files import reading, write_file, write_files

OLD, NEW = {"a.csv": "old", "b.csv": "old"}, {"a.csv": "new", "c.csv": "new"}
RENAMES = 6  # a, b and the manifest move out; a, c and the manifest move in


def listing(folder):
    return {p.name: p.is_file() and p.read_text() for p in folder.iterdir() if p.name != "bolza-files.json"}


def test_a_set_replaces_only_its_own_group(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_files(tmp_path, {"other.csv": "other"}, group="simulate")
    write_files(tmp_path, OLD, group="solve")
    write_files(tmp_path, {"report.html": "old"}, group="solve", extend=True)
    assert "b.csv" in listing(tmp_path)
    write_files(tmp_path, NEW, group="solve")
    assert listing(tmp_path) == {**NEW, "notes.txt": "mine", "other.csv": "other"}


def test_a_users_file_or_edit_in_the_way_is_kept(tmp_path):
    write_files(tmp_path, OLD, group="solve")
    (tmp_path / "b.csv").write_text("edited")
    (tmp_path / "c.csv").write_text("mine")
    (tmp_path / "c.kept-1.csv").write_text("mine too")
    with pytest.warns(UserWarning, match="is kept as"):
        write_files(tmp_path, NEW, group="solve")
    kept = {"b.kept-1.csv": "edited", "c.kept-1.csv": "mine too", "c.kept-2.csv": "mine"}
    assert listing(tmp_path) == NEW | kept


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(("call", "count"), [("fsync", 2), *(("replace", n) for n in range(RENAMES))])
def test_a_failure_at_any_step_leaves_the_old_set(call, count, error, tmp_path, monkeypatch):
    write_files(tmp_path, OLD, group="solve")
    real, calls = getattr(os, call), iter(range(100))

    def failing(*arguments):
        if next(calls) == count:
            raise error
        real(*arguments)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
        write_files(tmp_path, NEW, group="solve")
    assert listing(tmp_path) == OLD


@pytest.mark.parametrize("count", [1, RENAMES - 1])
def test_the_next_reader_undoes_a_killed_write(count, tmp_path):
    write_files(tmp_path, OLD, group="solve")
    script = f"""
import os
from bolza.reporting.files import write_files
real, calls = os.replace, iter(range(100))
os.replace = lambda *paths: os._exit(9) if next(calls) == {count} else real(*paths)
write_files({str(tmp_path)!r}, {NEW}, group="solve")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    with reading(tmp_path):
        assert listing(tmp_path) == OLD


def test_a_place_that_cannot_be_written_is_bad_input(tmp_path):
    write_file(tmp_path / "file", "mine")
    with pytest.raises(InputError, match="file is not a folder"):
        write_files(tmp_path / "file" / "below", NEW, group="solve")
    with pytest.raises(InputError, match="it is a folder"):
        write_file(tmp_path, "page")
    assert listing(tmp_path) == {"file": "mine"}
