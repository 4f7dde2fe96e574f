"""Writing a set of files so that a folder holds all of the old set or all of the new one.

The new files are staged inside the folder and then renamed into place. The renames are listed in a journal
first, so that a failure, or the next visitor after a kill, can undo them. A manifest records what bolza
wrote, with digests: only those files are ever deleted. Any other file in the way is renamed and kept.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import os
import secrets
import shutil
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from bolza.errors import InputError

PathLike = str | os.PathLike[str]

MANIFEST = "bolza-files.json"
REPORT = "report"  # the group that shows other groups, and so is removed when they are replaced
_STAGING = ".bolza-staging"
_JOURNAL = f"{_STAGING}/journal.json"


def write_files(
    directory: PathLike, files: Mapping[str, str | bytes], *, group: str, extend: bool = False
) -> list[Path]:
    """Replace the folder's files of this `group` (such as "solve") by `files`, and return their paths.

    Earlier files of the group that the new set lacks are removed, unless it is to `extend` the group.
    Text is written as UTF-8. Names have no folder part.
    """
    folder = check_writable(directory)
    contents = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
    for name in contents:
        if not _is_plain(name):
            raise InputError(f"{name!r} cannot be the name of a file")
    with writing(folder), _locked(folder):
        _undo(folder)
        try:
            kept = _replace(folder, contents, group, extend)
        finally:
            _undo(folder)
    for name, new_name in kept.items():
        warnings.warn(f"{folder / name} was not as bolza wrote it, so it is kept as {new_name}", stacklevel=2)
    return [folder / name for name in contents]


def write_file(path: PathLike, data: str | bytes) -> Path:
    """Write the one file that the user named, whole or not at all."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"cannot write to {target}: it is a folder, and a file's name is needed")
    draft = target.with_name(f".bolza-{secrets.token_hex(8)}")
    with writing(check_writable(target.parent)):
        try:
            _write(draft, data.encode() if isinstance(data, str) else data)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    return target


def own_files(folder: Path, group: str) -> dict[str, bytes]:
    """The contents of the group's files that nobody has changed since bolza wrote them."""
    with reading(folder):
        listed = {
            n: entry["sha256"] for n, entry in _read_manifest(folder).items() if entry["group"] == group
        }
        found = {name: (folder / name).read_bytes() for name in listed if (folder / name).is_file()}
    return {name: data for name, data in found.items() if _digest(data) == listed[name]}


def check_writable(directory: PathLike) -> Path:
    """The folder's path, if files can be written there. Nothing is created."""
    folder = Path(directory).expanduser()
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission for {nearest}")
    return folder


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Create the folder, and report the system's errors as the user's to mend."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Hold the folder still, with any half-done write undone, while several of its files are read."""
    try:
        with _locked(folder):
            if (folder / _JOURNAL).exists():
                _undo(folder)
            yield
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {error.strerror or error}") from None


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Wait for other bolza processes to leave the folder, where the system has locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _replace(folder: Path, contents: dict[str, bytes], group: str, extend: bool) -> dict[str, str]:
    """Swap the files in. Returns the new names of the user's files that were in the way."""
    manifest = _read_manifest(folder)
    groups = (group, REPORT)
    stale = [name for name, entry in manifest.items() if entry["group"] in groups and not extend]
    entries = {name: entry for name, entry in manifest.items() if name not in stale}
    entries |= {name: {"group": group, "sha256": _digest(data)} for name, data in contents.items()}
    contents = {**contents, MANIFEST: (json.dumps(entries, indent=1, sort_keys=True) + "\n").encode()}

    kept, moves = {}, []
    for name in dict.fromkeys([*stale, *contents]):
        path = folder / name
        if not os.path.lexists(path):
            continue
        found = _digest(path.read_bytes()) if path.is_file() else ""
        ours = {listing[name]["sha256"] for listing in (manifest, entries) if name in listing}
        if found not in ours and not (name == MANIFEST and manifest):
            kept[name] = _spare_name(path)
        moves.append((name, kept.get(name, f"{_STAGING}/old-{name}")))

    (folder / _STAGING).mkdir()
    for name, data in contents.items():
        _write(folder / _STAGING / f"new-{name}", data)
        moves.append((f"{_STAGING}/new-{name}", name))
    _write(folder / _JOURNAL, json.dumps(moves).encode())
    for source, target in moves:
        os.replace(folder / source, folder / target)
    (folder / _JOURNAL).unlink()  # from here on the new set stands
    return kept


def _undo(folder: Path) -> None:
    """Reverse the renames of an unfinished write, and clear the staging folder."""
    try:
        moves = json.loads((folder / _JOURNAL).read_bytes())
    except (FileNotFoundError, ValueError):
        moves = []  # without a whole journal nothing has moved
    for source, target in reversed(moves):
        inside = all(_is_plain(name.removeprefix(f"{_STAGING}/")) for name in (source, target))
        if inside and os.path.lexists(folder / target) and not os.path.lexists(folder / source):
            os.replace(folder / target, folder / source)
    (folder / _JOURNAL).unlink(missing_ok=True)
    shutil.rmtree(folder / _STAGING, ignore_errors=True)


def _read_manifest(folder: Path) -> dict[str, dict[str, str]]:
    """What bolza wrote here. With no sound manifest, every file counts as the user's."""
    try:
        entries = json.loads((folder / MANIFEST).read_bytes()).items()
        return {n: {"group": e["group"], "sha256": e["sha256"]} for n, e in entries if _is_plain(n)}
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        return {}


def _spare_name(path: Path) -> str:
    names = (f"{path.stem}.kept-{number}{path.suffix}" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(path.with_name(name)))


def _is_plain(name: str) -> bool:
    return name not in ("", "..") and Path(name).name == name


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
