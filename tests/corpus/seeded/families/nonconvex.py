"""Problems with several local optima, or with saddles that meet the necessary conditions."""

from ..draw import model


def shallow_lake(draw):
    """Phosphorus starts near the Skiba point between a clear lake and a turbid one."""
    return model(
        draw.parameters(b=(0.58, 0.68), c=(0.45, 0.7), rho=(0.02, 0.04)),
        draw(30, 60),
        {"x": ("u - b*x + x^2/(1 + x^2)", draw(0.5, 1.1))},
        {"u": (0.01, 1)},
        sense="maximize",
        running="exp(-rho*t)*(log(u) - c*x^2)",
        terminal="-0.2*x^2",
    )


def double_well(draw):
    """The nearer well is not always the deeper. Staying put keeps to the wall."""
    return model(
        draw.parameters(tilt=(0.05, 0.4)),
        draw(3, 8),
        {"x": ("u", draw(-0.1, 0.7))},
        {"u": (-1, 1)},
        running="(x^2 - 1)^2 + tilt*x" + draw.choice("", f" + {draw(0.2, 1)}*u^2"),
        path=draw.sometimes(f"x >= {draw(-0.95, -0.7)}"),
    )


def indefinite_lq(draw):
    """Rest is an extremal, and on the longer horizons it runs past a conjugate point."""
    return model(
        draw.parameters(k=(0.6, 1.5), drag=(0, 0.3)),
        draw(2.5, 7),
        {"x": ("y", draw.choice(0, draw(0.02, 0.2))), "y": ("u - drag*y", 0)},
        {"u": (-1, draw(0.6, 1.2))},
        running="y^2 - k*x^2" + draw.choice("", f" + {draw(0.05, 0.4)}*u^2"),
        final=["x == 0", "y == 0"],
    )


def least_time_turn(draw):
    """A boat may turn either way to reach a quadrant. One turn and a straight run take under 20."""
    return model(
        draw.parameters(current=(-0.2, 0.2)),
        (0.1, draw(25, 60)),
        {
            "heading": ("turn", draw(-0.5, 2)),
            "east": ("cos(heading) + current", draw(2.5, 5)),
            "north": ("sin(heading)", draw(0, 2)),
        },
        {"turn": (-draw(1, 2.5), draw(1, 2.5))},
        running=draw.choice("", f"{draw(0.05, 0.4)}*turn^2"),
        terminal="t",
        final=["east <= 0", "north <= 0"],
    )


def swing_up(draw):
    """A motor too weak to lift a pendulum pumps it, with some number of swings to either side."""
    torque = draw(0.4, 0.8)
    return model(
        draw.parameters(drag=(0.02, 0.15), c=(0.1, 0.6)),
        draw(5, 9),
        {"angle": ("speed", draw.choice(0, draw(0.05, 0.4))), "speed": ("u - sin(angle) - drag*speed", 0)},
        {"u": (-torque, torque)},
        running="c*u^2",
        terminal=f"{draw(2, 5)}*cos(angle) + 0.5*speed^2",
    )


def depensation(draw):
    """A stock that grows slowly when scarce is either mined or rebuilt."""
    return model(
        draw.parameters(r=(1, 2), delta=(0.08, 0.25), c=(0.01, 0.08)),
        draw(12, 25),
        {"x": ("r*x^2*(1 - x) - E*x", draw(0.05, 0.3))},
        {"E": (0, draw(0.6, 1))},
        sense="maximize",
        running=f"exp(-delta*t)*(E*x - c*E{draw.power()})",
    )


TEMPLATES = (shallow_lake, double_well, indefinite_lq, least_time_turn, swing_up, depensation)
