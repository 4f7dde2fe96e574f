"""Bad events and holds are refused where they stand in the file."""

import pytest

import bolza

MODEL = """\
parameters.p = 3
time.end = 10
variables.tau = {{ min = 0, max = 10 }}
states.x = {{ rate = "u + {rate}", initial = 0 }}
controls.u = {{ {control} }}
objective.running = "u^2"

[[events]]
at = "p"
cost = "x^2"

[[events]]
{event}
"""


def read(write, event='at = 5\ncost = "x"', control="", rate="0", **options):
    return bolza.read(write(MODEL.format(event=event, control=control, rate=rate)), **options)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ('at = [4, 2]\ncost = "x"', "line 13, events[2].at: the times must increase, but 2 follows 4"),
        ('at = [2, 2]\ncost = "x"', "the times must increase"),
        ('at = ["tau", "tau"]\ncost = "x"', "one stands twice"),
        ('at = ["tau", "tau - 1"]\ncost = "x"', "tau - 1 follows tau"),
        ('at = 11\ncost = "x"', "t = 11 lies outside the horizon, which runs from 0 to 10"),
        ('at = -1\ncost = "x"', "outside the horizon"),
        (f'at = {[k / 100 for k in range(1000)]}\ncost = "x"', "1001 events, and the limit is 1000"),
        ('at = []\ncost = "x"', "the list is empty"),
        ('cost = "x"', "'at' is missing"),
        ('at = "x"\ncost = "x"', "a time may hold only parameters and variables"),
        ("at = 5", "nothing happens at this event"),
        ('at = 5\ncost = "u"', "the controls that have a hold"),
        ('at = 5\njump.u = "1"', "line 14, events[2].jump.u: only a state can jump"),
        ('at = 5\njump.x = "max(x, 1)"', "max is not smooth in x"),
        ('at = 5\nchoose.x = {}\ncost = "x"', "'x' is already declared in [states]"),
        ('at = 5\nchoose.d = {}\ncost = "x"', "d is in no jump, cost or requirement"),
        ('at = 5\nchoose.d = { min = 2, max = 1 }\ncost = "d"', "min (2) is above max (1)"),
        ('at = 5\nrequire = ["p >= 1"]', "constrains nothing"),
        ('when = "x > 1"', "put the condition under require"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_events(write, event, message):
    with pytest.raises(bolza.InputError) as error:
        read(write, event)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        ("0", "must be a positive length of time, not 0"),
        ("0.001", "held for 10000 periods, and the limit is 1000"),
        ("[5, 3]", "the times must increase"),
        ("[12]", "outside the horizon"),
        ('"tau"', "must be a share of the horizon"),
        ("true", "expected a number"),
    ],
)
def test_bad_holds(write, hold, message):
    with pytest.raises(bolza.InputError, match=r"line 5, controls\.u\.hold") as error:
        read(write, control=f"hold = {hold}")
    assert message in str(error.value)


@pytest.mark.parametrize("rate", ["step(x - tau)", "step(tau - 3)", "step(t^2 - tau)", "mod(t - tau, 1)"])
def test_a_variable_may_only_say_when_a_phase_ends(write, rate):
    with pytest.raises(bolza.InputError, match="is not smooth in"):
        read(write, rate=rate)


def test_a_setting_may_not_move_an_event_out_of_the_horizon(write):
    with pytest.raises(bolza.InputError, match="event 1: t = 12 lies outside the horizon"):
        read(write, set={"p": 12})


def test_free_times_that_cannot_be_in_order_are_refused(write):
    with pytest.raises(bolza.InputError, match="no values of tau within their bounds put the times in order"):
        bolza.solve(read(write, 'at = [6, "tau/2"]\ncost = "x"'))


@pytest.mark.parametrize(
    ("key", "kind"), [("integer", "integer variables"), ("delay", "delays"), ("next", "discrete time")]
)
def test_a_key_for_another_kind_of_model_names_that_kind(write, key, kind):
    with pytest.raises(bolza.InputError, match=f"does not take .*{kind}"):
        read(write, control=f"{key} = 1")
