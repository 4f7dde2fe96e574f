"""Figures for print, and what no figure may hide."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reporting.samples import TIME, U, X, result
from reporting.test_saving import stored
from solving.problems import state

import bolza
from bolza.cli import run
from bolza.problem.labels import Label
from bolza.reporting.figures.style import PRINT, figure_bytes
from bolza.reporting.frozen import freeze
from bolza.reporting.tables.strategies import printed
from bolza.solving.result_data import Context, Trajectory
from bolza.studies.strategies import Strategy


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    plt.close("all")


def words(figure):
    figure.draw_without_rendering()
    return " | ".join(text.get_text() for text in figure.findobj(plt.Text) if text.get_visible())


def test_a_fast_start_has_a_linear_time_and_no_kink():
    figure = bolza.solve(Path(__file__).with_name("fast-start.toml")).plot()
    assert {(axes.get_xscale(), axes.get_xlim()) for axes in figure.axes} == {("linear", (0, 5))}
    line = next(axes for axes in figure.axes if axes.get_title() == "state $L$").lines[-1]
    time = np.linspace(0, 5, 5001)
    assert np.interp(time, *line.get_data()) == pytest.approx(np.exp(-14 * time), abs=2e-3)


def test_the_named_quantities_are_drawn_with_labels_and_no_verdict():
    figure = result(state="alpha_1", events=()).plot(
        ["u", "alpha_1", "double", "lambda_alpha_1"], width="single"
    )
    labels = [r"$u$", r"$\alpha_{1}$", "Twice (kg)", r"$\lambda_{\alpha_{1}}$"]
    assert [axes.get_ylabel() for axes in figure.axes] == labels
    for axes, values in zip(figure.axes, (U, X, 2 * X, -2 * U), strict=True):
        assert any(np.array_equal(line.get_ydata(), values) for line in axes.lines)
    assert figure.get_figwidth() == pytest.approx(85 / 25.4) and "verified" not in words(figure)


def test_a_result_that_is_not_verified_is_not_called_optimal():
    shown = words(result(verdict="direct-only").plot("x"))
    assert "not verified (direct-only)" in shown and "optimal" not in shown


def test_lines_that_share_a_panel_differ_in_grey():
    states = {name: X * (k + 1) for k, name in enumerate("abcdef")}
    route = replace(result().direct, states=states, costates=states)
    sample = result(direct=route, indirect=route, events=(), _context=Context())
    (axes,) = sample.plot([list(states)]).axes
    assert len({str(line._unscaled_dash_pattern) for line in axes.lines}) == len(states)


def test_a_users_axes_are_drawn_on_and_nothing_else_changes():
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2))
    before = dict(plt.rcParams)
    assert result(events=()).plot(["x", "u"], ax=left) is figure
    assert {tuple(X), tuple(U)} <= {tuple(line.get_ydata()) for line in left.lines} and not right.lines
    assert list(figure.get_size_inches()) == [7, 2] and dict(plt.rcParams) == before


def test_a_users_axes_keep_their_own_data_in_view():
    _, axes = plt.subplots()
    axes.plot([0.5], [100], "o")
    result(events=(), _context=Context()).plot("x", ax=axes)
    axes.set_yscale("log")
    assert 0 < axes.get_ylim()[0] < X.min() and axes.get_ylim()[1] > 100


def test_long_numbers_on_an_axis_do_not_touch(write):
    rates = 'states.x = { rate = "2e4 - x", initial = 1e3 }\nstates.y = { rate = "x/3 - y", initial = 1e3 }'
    figure = bolza.analyze(write(rates)).plot("portrait", width="single")
    with plt.rc_context(PRINT):  # as when it is saved
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 2 and all(left.x1 + 3 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantities": "duble"}, "did you mean 'double'"),
        ({"quantities": []}, "at least one"),
        ({"quantities": [1]}, "must be names"),
        ({"width": "wide"}, "single, double or a length"),
        ({"width": 85}, "from 1.5 to 20 inches"),
        ({"ax": "left"}, "matplotlib axes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bolza.InputError, match=message):
        result().plot(**options)


def test_a_misnamed_quantity_loses_only_the_figure_for_print(tmp_path):
    with pytest.raises(bolza.InputError, match="All but the figures for print is saved"):
        result().save(tmp_path, quantities="y")
    assert bolza.load(tmp_path).verdict == "verified" and not list(tmp_path.glob("*.pdf"))


def test_a_saved_result_is_drawn_at_the_stated_width(tmp_path):
    command = ["plot", str(stored(result(), tmp_path)), "--draw", "double", "--width", "4in", "--out"]
    assert [run([*command, str(tmp_path / f"own.{kind}")]) for kind in ("pdf", "svg", "jpg")] == [0, 0, 2]
    pdf = (tmp_path / "own.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 288 ", pdf) and b"/Type3" not in pdf
    assert 'width="288pt"' in (tmp_path / "own.svg").read_text()


@pytest.mark.parametrize(
    "label", [r"$\bad{$", "50 % of $ & $x_1$", "US$ per A$", r"$\beta_1^2$ day^-1", "$$", r"$\log_{10} V$"]
)
def test_any_label_can_be_drawn(label):
    sample = result(_context=Context(labels=(Label("x", label, label),)))
    assert figure_bytes(sample.plot("x"), "svg").startswith(b"<?xml")


def test_a_bifurcation_diagram_has_every_state(write):
    rates = "\n".join(f'states.x{k} = {{ rate = "p - x{k}", initial = 1 }}' for k in range(5))
    found = bolza.analyze(write(f"parameters.p = 1\n{rates}"), vary={"p": (1, 2)})
    assert [axes.get_ylabel() for axes in found.plot("bifurcation").axes] == [
        f"$x_{{{k}}}$" for k in range(5)
    ]


def test_a_state_that_does_not_move_is_not_drawn_as_its_rounding_noise(write):
    model = write("""
        parameters.p = 3
        states.s = { rate = "1.5 - 2000*s*(1 - c) + 500*c", initial = 2 }
        states.c = { rate = "2000*s*(1 - c) - (500 + p)*c", initial = 0 }
        states.y = { rate = "p*c - 0.2*y", initial = 0 }
    """)
    (axes,) = bolza.analyze(model, vary={"p": (2, 5)}).plot("bifurcation", "y").axes
    assert np.ptp(axes.get_ylim()) > 0.1


@pytest.mark.parametrize(
    ("growth", "scale", "cut"), [(1, "linear", False), (8, "log", False), (40, "linear", True)]
)
def test_no_control_is_shown_whole_or_said_to_leave_the_frame(growth, scale, cut):
    idle = Trajectory(time=TIME, states={"x": np.exp(growth * TIME)}, controls={})
    figure = result(_context=Context(idle)).plot("x")
    assert figure.axes[0].get_yscale() == scale and (figure.axes[0].get_ylim()[1] < np.exp(growth)) == cut
    assert ("no control leaves the frame of $x$" in words(figure)) == cut


def test_the_boundary_layer_of_a_simulation_has_its_true_shape(model):
    path = model(20, {"x": state("5000*(1 - x) + u", 0)}, {"u": {}}, "u^2")
    layer = bolza.simulate(path).plot("x").axes[-1]
    time = np.linspace(*layer.get_xlim(), 500)
    assert 5e-4 < time[-1] < 1e-2
    assert np.interp(time, *layer.lines[0].get_data()) == pytest.approx(1 - np.exp(-5000 * time), abs=2e-3)
    assert len(bolza.simulate(path, points=11).time) == 11


def test_an_indexed_name_stands_for_its_entries():
    states = {f"{name}[{age}]": X for name in "SI" for age in ("0-19", "65+")}
    route = replace(result().direct, states=states, costates=states)
    sample = result(direct=route, indirect=route, events=(), _context=Context())
    figure = sample.plot(["I", "λ_S[65+]"])
    assert [len(axes.lines) for axes in figure.axes] == [2, 1] and figure_bytes(figure, "svg")


def test_a_strategy_that_is_not_verified_is_marked(model):
    found = bolza.compare(model(1, {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2"), strategies="all")
    path = found.strategies["optimum"].trajectory
    doubtful = {
        "u alone": replace(
            found.strategies["optimum"], name="u alone", status="direct-only", trajectory=path
        ),
        "v alone": Strategy(name="v alone", status="failed"),
    }
    shown = words(replace(found, strategies=freeze(doubtful | dict(found.strategies))).plot("x"))
    scanned = replace(doubtful["u alone"], status="simulated", reason="only the best of a scan")
    assert "not optimised" in printed("", {**found.strategies, "u alone": scanned}, "minimize").to_latex()
    assert re.search(r"\$u\$ alone \(.*direct-only", shown) and re.search(
        "no path to draw: v alone.*failed", shown
    )
