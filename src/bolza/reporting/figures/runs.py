"""The figures of a simulation and of a closed loop."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from bolza.analysis.feedback.results import Design
from bolza.reporting.figures.events import crowded, mark_events
from bolza.reporting.figures.layout import layout, mark_bounds
from bolza.reporting.figures.panels import Line
from bolza.reporting.figures.style import COLORS, dashes, plot_text
from bolza.reporting.printing import Chosen
from bolza.simulation.simulate import Simulated
from bolza.solving.result_data import Trajectory


def simulation_figure(run: Simulated, path: Trajectory, chosen: Chosen = None) -> Figure:
    style = {"color": COLORS[0], "linewidth": 0.6 if crowded(run.events) else 1.3}
    drawn = layout(path, [Line("simulation", path, style, events=run.events)], chosen)
    marks = [*mark_bounds(drawn, run.control_bounds), *mark_events(drawn.in_time, run.events)]
    objective = "" if run.objective is None else f", objective {run.objective:.8g}"
    return replace(drawn, handles=()).finished(f"{plot_text(run.name)}: simulation{objective}", marks)


def closed_loop_figure(design: Design, path: Trajectory | None, chosen: Chosen = None) -> Figure:
    lines = []
    if path:
        states, controls = (
            {n: np.full(2, v) for n, v in held.items()} for held in (design.target, design.trim)
        )
        target = Trajectory(time=path.time[[0, -1]], states=states, controls=controls)
        lines.append(
            Line("target", target, {"color": COLORS[2], "linewidth": 0.9, "linestyle": dashes(1)}, level=True)
        )
        lines.append(Line("closed loop", path, {"color": COLORS[0], "linewidth": 1.3}))
    drawn = layout(path, lines, chosen)
    return drawn.finished(
        f"{plot_text(design.name)}: {design.verdict}", mark_bounds(drawn, design.control_bounds)
    )
