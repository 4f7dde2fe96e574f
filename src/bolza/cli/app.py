"""Finds the commands, runs one, and turns whatever ends it into an exit status."""

from __future__ import annotations

import functools
import gc
import pkgutil
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from bolza import __version__
from bolza.cli import commands, interrupts, startup, terminal
from bolza.errors import BolzaError, InputError

NO_RESULT, BAD_INPUT, INTERNAL_ERROR, INTERRUPTED, BROKEN_PIPE = 1, 2, 70, 130, 141

# The order of a user's first steps. Any other command follows these in the help.
_HELP_ORDER = ("list", "new", "solve", "simulate", "derive", "audit", "analyze", "stabilize", "fit", "sweep")
# Typer exports this class under no name, and its home differs between releases.
_UsageError: Any = typer.BadParameter.__base__


def main() -> NoReturn:
    """Run the process's own command line and exit."""
    startup.tune_process()
    status = run(sys.argv[1:])
    terminal.close_stdout()
    gc.freeze()  # the system takes the memory back faster than a last collection would
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    terminal.tolerate_any_encoding()
    try:
        app = typer.main.get_command(_application())
        status = app.main(list(arguments) or ["--help"], prog_name="bolza", standalone_mode=False)
        if status != INTERRUPTED:  # Typer turns Ctrl-C into this status
            return int(status or 0)
        message = "interrupted"
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "interrupted"
    except _UsageError as error:
        path = error.ctx.command_path if error.ctx else "bolza"
        status, message = BAD_INPUT, f"{error.format_message()} (see `{path} --help`)"
    except BolzaError as error:
        status, message = BAD_INPUT if isinstance(error, InputError) else NO_RESULT, str(error)
    except Exception as error:
        traceback.print_exc()
        status, message = INTERNAL_ERROR, f"this is a fault in bolza itself: {error!r}"
    terminal.note(f"error: {message}")
    if "--json" in arguments:
        terminal.show_json({"error": message})
    return status


def _application() -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})(_root)
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in dict.fromkeys([*(name for name in _HELP_ORDER if name in found), *found]):
        app.command(name)(_guarded(import_module(f"{commands.__name__}.{name}").command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.show(f"bolza {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Solve an optimal control problem, and show that the answer can be trusted."""


def _guarded(command: Callable[..., int | None]) -> Callable[..., int | None]:
    """The command, with standard output reserved for its answer and warnings as plain lines."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> int | None:
        with interrupts.remembered(), terminal.reserved_stdout(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: terminal.note(f"warning: {message}")
            try:
                return command(**arguments)
            except BrokenPipeError:
                return BROKEN_PIPE

    return guarded
