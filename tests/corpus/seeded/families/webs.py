"""Harvested food webs."""

from ..draw import model


def seasonal_fishery(draw):
    """A logistic stock under a seasonal price. Without fishing it only grows."""
    return model(
        draw.parameters(r=(0.5, 1.5), swing=(0, 0.3), period=(3, 6), c=(0.05, 0.3), delta=(0.01, 0.1)),
        draw(5, 12),
        {"x": ("r*x*(1 - x) - E*x", draw(0.6, 0.95))},
        {"E": (0, draw(0.8, 1.8))},
        sense="maximize",
        running=f"exp(-delta*t)*((1 + swing*sin(2*pi*t/period))*E*x - c*E{draw.power()})",
        **draw.choice({}, {"path": [f"x >= {draw(0.35, 0.55)}"]}, {"final": [f"x >= {draw(0.4, 0.6)}"]}),
    )


def predator_and_prey(draw):
    """Both are fished. Stocks are fractions of the unfished equilibrium, where they start."""
    power = draw.power()
    return model(
        draw.parameters(r=(0.6, 1.2), a=(0.2, 0.6), b=(0.2, 0.6), s=(0.2, 0.5), p=(0.5, 2), c=(0.05, 0.3)),
        draw(5, 12),
        {"x": ("x*(r*(1 - x) + a*(1 - y) - u)", 1), "y": ("y*(b*(x - 1) + s*(1 - y) - v)", 1)},
        {"u": (0, draw(0.4, 1)), "v": (0, draw(0.2, 0.6))},
        sense="maximize",
        running=f"u*x + p*v*y - c*(u{power} + v{power})",
        final=draw.sometimes(f"x >= {draw(0.5, 0.8)}", f"y >= {draw(0.4, 0.7)}"),
    )


def food_chain(draw):
    """The middle of three levels is fished, from the unfished equilibrium."""
    return model(
        draw.parameters(r=(0.8, 1.5), a=(0.3, 0.8), b=(0.4, 0.9), g=(0.1, 0.4), e=(0.1, 0.3), c=(0.05, 0.3)),
        draw(6, 14),
        {
            "plankton": ("plankton*(r*(1 - plankton) + a*(1 - fish))", 1),
            "fish": ("fish*(b*(plankton - 1) + 0.2*(1 - fish) + g*(1 - seals) - E)", 1),
            "seals": ("seals*(e*(fish - 1) + 0.1*(1 - seals))", 1),
        },
        {"E": (0, draw(0.4, 1))},
        sense="maximize",
        running=f"E*fish - c*E{draw.power()}",
        terminal=f"{draw(0.2, 1)}*fish",
        final=draw.sometimes(f"seals >= {draw(0.6, 0.85)}"),
    )


def bycatch(draw):
    """One fleet takes a target and its slower competitor, from the unfished equilibrium."""
    return model(
        draw.parameters(r=(0.8, 1.5), s=(0.2, 0.5), a=(0.05, 0.3), q=(0.3, 0.7), p=(0, 0.5), c=(0.05, 0.3)),
        draw(6, 14),
        {"x": ("x*(r*(1 - x + a*(1 - y)) - E)", 1), "y": ("y*(s*(1 - y + a*(1 - x)) - q*E)", 1)},
        {"E": (0, draw(0.7, 1.4))},
        sense="maximize",
        running=f"exp(-0.03*t)*(E*(x + p*q*y) - c*E{draw.power()})",
        path=draw.sometimes(f"y >= {draw(0.4, 0.7)}"),
    )


def damped_cycles(draw):
    """Fishing brings a Lotka-Volterra cycle to rest."""
    return model(
        draw.parameters(p=(0.3, 0.5), q=(0.1, 0.25), c=(0.01, 0.2)),
        draw(8, 12),
        {"x": ("x*(1 - y - p*u)", draw(0.4, 0.8)), "y": ("y*(x - 1 - q*u)", draw(0.5, 0.9))},
        {"u": (0, 1)},
        running=f"(x - 1)^2 + (y - 1)^2 + c*u{draw.power()}",
    )


def pest_removal(draw):
    """Spraying also kills the pest's enemy. In full it thins the pest at a rate of at least 0.4."""
    return model(
        draw.parameters(r=(0.4, 0.8), a=(0.2, 0.6), b=(0.3, 0.7), m=(0.1, 0.3), q=(0.1, 0.4), c=(0.3, 2)),
        (0.5, 15),
        {
            "pest": ("pest*(r*(1 - pest) - a*enemy - u)", draw(0.6, 1)),
            "enemy": ("enemy*(b*pest - m - q*u)", draw(0.2, 0.6)),
        },
        {"u": (0, draw(1.2, 2))},
        running=f"0.5 + pest + c*u{draw.power()}",
        final=[f"pest <= {draw(0.03, 0.15)}"],
    )


TEMPLATES = (seasonal_fishery, predator_and_prey, food_chain, bycatch, damped_cycles, pest_removal)
