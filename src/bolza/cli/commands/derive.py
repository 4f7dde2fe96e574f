"""`bolza derive`."""

from typing import Annotated

import typer

from bolza.cli.common import AsControlOption, JsonOption, ModelArgument, OutOption, SetOption, load_model
from bolza.cli.terminal import note, progress, show, show_json
from bolza.reporting.files import write_files
from bolza.reporting.markup import to_json


def command(
    model: ModelArgument,
    latex: Annotated[bool, typer.Option("--latex", help="Print a LaTeX document.")] = False,
    set: SetOption = None,
    as_control: AsControlOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Write out Pontryagin's conditions: Hamiltonian, adjoints, transversality and control law."""
    problem = load_model(model, set, as_control)
    from bolza.reporting.derivation import as_document, as_latex, as_text, derivation

    with progress("deriving"):
        document = as_document(problem)
        parts = derivation(problem)
    text, source = as_text(parts), as_latex(problem.name, parts)
    if latex:
        document["latex"] = source
    if out is not None:
        files = {
            "derivation.txt": text + "\n",
            "derivation.tex": source + "\n",
            "derivation.json": to_json(document),
        }
        note(f"wrote derivation.txt, .tex and .json to {write_files(out, files, group='derive')[0].parent}")
    if json:
        show_json(document)
    else:
        show(source if latex else text)
