"""Chemical and biological reactors, in dimensionless form."""

from ..draw import model


def parallel_reactions(draw):
    """Heat speeds the wanted reaction, and the wasteful one more. Waste only costs, so nothing chatters."""
    return model(
        draw.parameters(p=(0.3, 0.8), decay=(0, 0.3)),
        draw(0.8, 2),
        {"A": ("-(u + p*u^2)*A", 1), "B": ("u*A - decay*B", 0)},
        {"u": (0, draw(2, 5))},
        sense="maximize",
        terminal="B",
    )


def catalyst_blend(draw):
    """A ⇌ B → C along a tube, with a blend of two catalysts. With u = 0 no B forms."""
    return model(
        draw.parameters(k1=(0.8, 1.5), k2=(4, 10), k3=(0.8, 1.5)),
        draw(1, 3),
        {"A": ("u*(k2*B - k1*A)", 1), "B": ("u*(k1*A - k2*B) - (1 - u)*k3*B", 0)},
        {"u": (0, 1)},
        sense="maximize",
        running=draw.choice("", f"-{draw(0.005, 0.03)}*u^2"),
        terminal="1 - A - B",
        path=draw.sometimes(f"B <= {draw(0.04, 0.08)}"),
    )


def stirred_tank(draw):
    """Luus's exothermic tank, which may be quenched or left to ignite."""
    reaction = "(conc + 0.5)*exp(heat*temp/(temp + 2))"
    return model(
        draw.parameters(heat=(22, 25), c=(0.07, 0.2)),
        draw(0.6, 0.9),
        {
            "temp": (f"-(2 + u)*(temp + 0.25) + {reaction}", draw(0.05, 0.1)),
            "conc": (f"0.5 - conc - {reaction}", draw(0.03, 0.1)),
        },
        {"u": (0, draw(4, 7))},
        running="temp^2 + conc^2 + c*u^2",
    )


def chemostat(draw):
    """Start-up for the most biomass, under Haldane's kinetics. With no flow the substrate only falls."""
    growth = "mu*S/(K + S + S^2/Ki)"
    return model(
        draw.parameters(mu=(0.8, 1.3), K=(0.4, 0.8), Ki=(2, 8), feed=(1.5, 2.5), c=(0.02, 0.2)),
        draw(6, 12),
        {"X": (f"({growth} - D)*X", draw(0.1, 0.5)), "S": (f"D*(feed - S) - {growth}*X", draw(0.2, 0.6))},
        {"D": (0, draw(0.7, 1.2))},
        sense="maximize",
        running=f"D*X - c*D{draw.power()}",
        path=draw.sometimes(f"S <= {draw(0.7, 1.1)}"),
    )


def fed_batch(draw):
    """Fill a tank and digest its load in the least time. Filling at once and waiting takes under 30."""
    growth = "mu*S/(K + S + S^2/Ki)"
    return model(
        draw.parameters(mu=(0.8, 1.3), K=(0.5, 0.9), Ki=(0.7, 2), feed=(2, 3.5)),
        (1, 30),
        {
            "X": (f"({growth} - F/V)*X", draw(0.5, 1)),
            "S": (f"F*(feed - S)/V - {growth}*X", draw(0.2, 0.6)),
            "V": ("F", 1),
        },
        {"F": (0, draw(0.8, 1.5))},
        running=draw.choice("", f"{draw(0.2, 1)}*F^2"),
        terminal="t",
        final=[f"V == {draw(2, 3.5)}", f"S <= {draw(0.1, 0.2)}"],
    )


def heated_batch(draw):
    """A → B → C with a heater. Unheated, the batch loses more heat at its cap than it makes."""
    return model(
        draw.parameters(k=(0.2, 0.4), side=(0.02, 0.06), q=(0.1, 0.4), loss=(0.8, 1.2), c=(0.005, 0.04)),
        draw(3, 6),
        {
            "A": ("-k*exp(temp)*A", 1),
            "B": ("k*exp(temp)*A - side*exp(2*temp)*B", 0),
            "temp": ("q*k*exp(temp)*A - loss*temp + u", 0),
        },
        {"u": (0, draw(1, 2))},
        sense="maximize",
        running=f"-c*u{draw.power()}",
        terminal="B",
        path=draw.sometimes(f"temp <= {draw(0.4, 0.7)}"),
    )


TEMPLATES = (parallel_reactions, catalyst_blend, stirred_tank, chemostat, fed_batch, heated_batch)
