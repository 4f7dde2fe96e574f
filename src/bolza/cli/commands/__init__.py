"""One module for each command.

`NAME.py` defines `command`, a function with Typer's annotations, and becomes `bolza NAME`. Its docstring
is the help. It imports numerical libraries inside its body, so that `bolza --help` stays quick. It prints
through `bolza.cli.terminal`, raises `InputError` for bad input, and returns its exit status or None.
"""
