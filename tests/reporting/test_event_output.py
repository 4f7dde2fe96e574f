"""Events, holds and the price of holding in every output."""

import json
from dataclasses import replace

import numpy as np
import pytest
from reporting.samples import TIME, J, U, result

import bolza
from bolza.reporting.figures.events import breakpoints
from bolza.reporting.figures.result import result_figure
from bolza.reporting.page import report_page
from bolza.reporting.storage.result_writer import files


def test_the_summary_and_the_page_state_the_policy_and_its_price():
    sample = result()
    text = " ".join(str(sample).split())
    assert "event t dose x before x after cost" in text and "event 1 0.5 0.25 1 0.75 2" in text
    assert f"{J - 0.125:.8g} direct-only 0.125 {12.5 / (J - 0.125):.8g}" in text
    assert "Price of holding: <b>0.125</b>, or 19.6 %" in report_page(sample)


def test_the_document_and_the_frames():
    sample = result()
    document = sample.to_dict()
    assert document["holding"]["share"] == 0.125 / (J - 0.125)
    assert document["held_levels"]["u"] == list(sample.to_frame("holds").level) == [U[10], U[30]]
    assert sample.to_frame("events").dose[0] == document["events"][0]["chosen"]["dose"] == 0.25


def test_a_result_without_them_shows_none():
    plain = result(events=(), holds={}, holding=None)
    assert not any(word in str(plain) for word in ("Events", "Held", "holding"))


def test_a_missing_price_is_said_to_be_unknown():
    assert "unknown" in str(result(holding=None))


def test_a_long_policy_is_cut_on_the_screen_only():
    sample = result(holds={"u": tuple(TIME)})
    assert "… and 32 more" in str(sample) and len(sample.to_frame("holds")) == 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved["holds"].update(v=[0, 1]), "holds: v is no control"),
        (lambda saved: saved["events"][0]["after"].clear(), "same states"),
        (lambda saved: saved["events"][0].pop("time"), r"events\.0\.time"),
    ],
)
def test_damage_is_named(tmp_path, change, message):
    for name, text in files(result()).items():
        document = json.loads(text)
        if name == "result.json":
            change(document)
        (tmp_path / name).write_text(json.dumps(document))
    with pytest.raises(bolza.InputError, match=message):
        bolza.load(tmp_path)


def test_the_figure_has_stems_and_marks():
    figure = result_figure(result())
    stems = next(axes for axes in figure.axes if axes.get_title() == "choice dose")
    assert stems.collections[0].get_segments()[0].tolist() == [[0.5, 0], [0.5, 0.25]]
    assert "event" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_end_of_a_phase_is_marked_and_an_edge_of_a_hold_is_not():
    sample = result(events=(), holds={})
    route = replace(sample.indirect, time=np.where(TIME[11] == TIME, 0.25, TIME))
    assert breakpoints(replace(sample, indirect=route)) == [0.25]
    assert breakpoints(replace(sample, indirect=route, holds={"u": (0, 0.25, 1)})) == []
