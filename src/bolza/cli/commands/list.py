"""`bolza list`."""

from bolza.cli import flags
from bolza.cli.terminal import show_json, show_table
from bolza.reporting.markup import Table


def command(json: flags.JsonOption = False) -> None:
    """List the models of the catalogue."""
    from bolza.readers.load import catalogue

    models = catalogue().items()
    if json:
        show_json({"models": [{"name": name, "description": text} for name, text in models]})
    else:
        show_table(Table(("model", "description"), list(models)))
