"""`bolza new`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.starters import STARTERS
from bolza.cli.terminal import show, show_json
from bolza.errors import InputError
from bolza.reporting.storage.files import check_writable, writing


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new .toml or .py file.")],
    json: flags.JsonOption = False,
) -> None:
    """Write a commented starter model. An existing file is never overwritten."""
    starter = STARTERS.get(file.suffix.lower())
    if starter is None:
        raise InputError(f"{file} must end in .toml or .py, as in {file.stem or 'model'}.toml")
    with writing(check_writable(file.parent)):
        try:
            with file.open("x", encoding="utf-8") as stream:
                stream.write(starter)
        except FileExistsError:
            raise InputError(f"{file} already exists; choose another name") from None
    if json:
        show_json({"file": str(file)})
    else:
        show(f"wrote {file}; next, run: bolza solve {shlex.quote(str(file))}")
