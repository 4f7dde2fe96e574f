"""Which problems and runs the benchmark counts, with made-up times."""

import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))

from benchmarks.ladders import CAP, Ladder, climb, ladders
from benchmarks.measure import Run
from benchmarks.references import Reference, references
from benchmarks.standings import OURS, Race, summary, tables

ONE = Reference(Path("one.toml"), 1.0)


def peers(**costs):
    """Each has an error of 1/elements², at its cost in seconds for an element."""

    def attempt(name, elements, share, cap):
        seconds = costs[name] * elements
        return Run(cap, capped=True) if seconds > cap else Run(seconds, 1 + elements**-2)

    return attempt


def race(problem, ours, theirs=None, fault=""):
    seconds = dict.fromkeys(OURS, ours) | ({"peer": theirs} if theirs else {})
    ladder = Ladder(None, [(80, theirs or CAP, 1e-3)], "reached" if theirs else "capped")
    return Race(problem, seconds, dict.fromkeys(OURS, fault), {"peer": ladder})


def test_only_references_good_to_eight_digits_are_taken(tmp_path):
    entries = {"good": {"objective": 2, "rtol": 1e-8}, "rough": {"objective": 2, "rtol": 2e-8}, "none": {}}
    (tmp_path / "expected.json").write_text(json.dumps(entries))
    assert references([tmp_path]) == {"good": Reference(tmp_path / "good.toml", 2)}


def test_a_ladder_ends_on_the_first_accurate_mesh_or_far_behind_another():
    found = climb(peers(quick=0.005, near=0.01, slow=0.1), ["slow", "near", "quick"], ONE, 1e-4, {})
    ends = {name: (ladder.end, ladder.rungs[-1][0]) for name, ladder in found.items()}
    assert ends == {"quick": ("reached", 160), "near": ("reached", 160), "slow": ("outrun", 40)}
    assert climb(peers(slow=0.1), ["slow"], ONE, 1e-8, {})["slow"].end == "capped"


def test_a_peer_gets_the_scaled_statement_where_the_plain_one_fails():
    def attempt(name, elements, share, cap):
        return Run(0.1, 1.0) if share == 1 else Run(0.01, float("nan") if share else None)

    assert climb(attempt, ["peer"], ONE, 1e-8, {})["peer"] == Ladder(1.0, [(5, 0.1, 0.0)], "reached")


def test_saved_ladders_are_reused_until_the_reference_changes(tmp_path):
    calls, file = [], tmp_path / "ladders.json"
    timers = {"peer": lambda *task, cap: calls.append(task) or Run(0.1, 1.0)}
    ladders(timers, {"one": ONE}, file)
    calls.clear()
    assert ladders(timers, {"one": ONE}, file)["one", 1e-8]["peer"].end == "reached"
    assert not calls
    assert ladders(timers, {"one": Reference(ONE.path, 1.00001)}, file)["one", 1e-8]["peer"].end == "capped"


def test_a_summary_has_the_median_the_geometric_mean_and_the_worst():
    assert summary({"a": 0.25, "b": 16, "c": 0.25, "d": None}) == ["3", "0.25", "1.00", "16.00, b"]


def test_capped_and_faulty_runs_are_listed_apart_and_enter_no_mean():
    races = [race("fair", 1, 2), race("hard", 1), race("wrong", 9, 1, "direct-only, out by 1e-03")]
    *_, capped, faulty, means = tables({1e-4: races, 1e-8: races}, ["peer"])
    assert "| hard | 1.00 s | capped at 80; best 1e-03 |" in capped
    assert "| wrong | 1e-8 | bolza | 9.00 s, direct-only, out by 1e-03 |" in faulty
    assert "| to 1e-8: bolza ÷ the fastest peer | 1 | 0.50 | 0.50 | 0.50, fair |" in means
