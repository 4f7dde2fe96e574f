"""The report, and what a notebook shows. The templates escape every value."""

from __future__ import annotations

import base64
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

from bolza.reporting.formulas.mathml import to_mathml
from bolza.reporting.glossary import label_pieces
from bolza.reporting.latex import printable
from bolza.reporting.markup import Table, format_cell
from bolza.reporting.tables import result as tables
from bolza.reporting.tables.events import events, held_controls, share_of_holding
from bolza.reporting.tables.steady_state import long_run
from bolza.solving.result_data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bolza.reporting.attachments import Attachment

_SCREEN_DPI = 180  # sharp on a dense screen
_ROOM = 96  # characters of a table across the page. A wider table is split
_MEANINGS = {
    "verified": "The direct solution is by collocation, the indirect one by Pontryagin's conditions. Their "
    "agreement is local, numerical evidence, which alone does not prove an optimum.",
    "direct-only": "An independent replay confirms that the control is feasible and has this objective. "
    "Pontryagin's conditions were not solved, so no second method confirms it.",
    "unchecked": "The solution was not compared with one from a second method.",
    "not-a-minimum": "The solution is stationary but not optimal: a second-order necessary condition fails.",
    "disagree": "The methods give different answers. Do not rely on the numbers below.",
    "failed": "No solution was found.",
}
_EXPLANATIONS = {  # of tables, by their captions
    "Turnpike": "Between these times the states stay near this steady state, to 1 % of their travel.",
    "Other steady states": "Optimal paths can tend only to a saddle. The best objective is that of the best "
    "path to it from the same start.",
    "Thresholds": "From such a start, two steady states are equally good. The optimum tends to one from "
    "below it, and to the other from above.",
}


def report_page(result: ResultData, studies: Sequence[Attachment] = ()) -> str:
    from bolza.reporting.figures.canvas import drawing
    from bolza.reporting.figures.result import elasticity_figure, result_figure

    with drawing(tables.glossary(result)):
        figure = _embedded(result_figure(result) if result.best or result.uncontrolled else None)
        elasticities = _embedded(elasticity_figure(result))
    return _render(
        "report.html",
        result=result,
        studies=studies,
        meaning=_MEANINGS[result.verdict],
        optimality=tables.optimality(result),
        headline=tables.headline(result),
        figure=figure,
        room=_ROOM,
        mathematics=result._context.mathematics,
        comparison=tables.comparison(result),
        long_run=long_run(result),
        explanations=_EXPLANATIONS,
        policy=(events(result.events, exact=False), held_controls(result.best, result.holds, exact=False)),
        share=share_of_holding(result),
        checks=tables.checks(result),
        arcs=tables.arcs(result),
        local_optima=tables.local_optima(result),
        sensitivities=tables.sensitivities(result),
        elasticities=elasticities,
        provenance=[tables.parameters(result).filled(), *tables.provenance(result)[1:]],
    )


def studies_page(name: str, studies: Sequence[Attachment]) -> str:
    """The report of a folder that holds studies but no single solve."""
    return _render("studies.html", name=name, studies=studies, room=_ROOM)


def result_fragment(result: ResultData) -> str:
    heading, contents, shown = tables.headline(result), tables.overview(result), tables.optimality(result)
    return fragment(heading, contents, result.verdict, result.reason, result.notes, shown)


def fragment(
    heading: str,
    contents: Sequence[Table],
    verdict: str = "",
    reason: str = "",
    notes: Sequence[str] = (),
    optimality: str = "",
) -> str:
    """Tables for a notebook's cell, in the notebook's own style."""
    return _render(
        "fragment.html",
        room=None,
        heading=heading,
        tables=contents,
        verdict=verdict,
        reason=reason,
        notes=notes,
        optimality=optimality,
    )


def _embedded(figure: Figure | None) -> str:
    from bolza.reporting.figures.style import figure_bytes

    return "" if figure is None else _data_uri(figure_bytes(figure, dpi=_SCREEN_DPI))


def _label(text: str) -> Markup:
    return Markup().join(to_mathml(part) if mathematics else part for part, mathematics in label_pieces(text))


def _data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _render(template: str, **values: object) -> str:
    return printable(_environment().get_template(template).render(values))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bolza.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(cell=format_cell, data_uri=_data_uri, mathml=to_mathml, label=_label)
    return environment
