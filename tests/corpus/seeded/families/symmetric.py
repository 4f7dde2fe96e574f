"""Problems with a symmetry, which the optimum keeps in some draws and breaks in others."""

from ..draw import model


def twin_competitors(draw):
    """Two identical stocks, each of which may hinder the other more than itself."""
    start, effort, power = draw(0.08, 0.4), draw(0.3, 0.7), draw.power()
    return model(
        draw.parameters(a=(0.7, 2), c=(0.005, 0.08)),
        draw(4, 9),
        {"x": ("x*(1 - x - a*y - u)", start), "y": ("y*(1 - y - a*x - v)", start)},
        {"u": (0, effort), "v": (0, effort)},
        sense="maximize",
        running=f"u*x + v*y - c*(u{power} + v{power})",
    )


def twin_towns(draw):
    """Two towns share a budget for treatment, which saturates. Spending nothing keeps to it."""
    start, rate, power = draw(0.1, 0.3), draw(0.4, 0.8), draw.power()
    return model(
        draw.parameters(beta=(0.6, 1), gamma=(0.3, 0.45), mix=(0.005, 0.05), c=(0.02, 0.2)),
        draw(8, 14),
        {
            "I": ("beta*(I + mix*(J - I))*(1 - I) - gamma*I - u*I/(0.5 + I)", start),
            "J": ("beta*(J + mix*(I - J))*(1 - J) - gamma*J - v*J/(0.5 + J)", start),
            "spent": ("u + v", 0),
        },
        {"u": (0, rate), "v": (0, rate)},
        running=f"I + J + c*(u{power} + v{power})",
        final=[f"spent <= {draw(1.5, 4)}"],
    )


def twin_stores(draw):
    """Two leaky stores trade at a rising price. Their sum is penalised, and their difference rewarded."""
    effort = draw.choice("", f" + {draw(0.02, 0.15)}*(u^2 + v^2)")
    return model(
        draw.parameters(leak=(0, 0.4), even=(0.35, 0.65), apart=(0.05, 0.3), total=(0.5, 1.5)),
        draw(0.9, 1.4),
        {"x": ("u - leak*x", 0), "y": ("v - leak*y", 0)},
        {"u": (-1, 1), "v": (-1, 1)},
        running=f"(t - even)*(u + v){effort}",
        terminal="total*(x + y)^2 - apart*(x - y)^2",
    )


def twin_prey(draw):
    """Two identical prey share a predator, from the unfished equilibrium."""
    effort, power = draw(0.3, 0.7), draw.power()
    return model(
        draw.parameters(r=(0.4, 0.7), a=(0.5, 1.5), b=(0.2, 0.5), e=(0.1, 0.3), c=(0.05, 0.3)),
        draw(5, 9),
        {
            "x": ("x*(r*(1 - x + a*(1 - y)) + b*(1 - z) - u)", 1),
            "y": ("y*(r*(1 - y + a*(1 - x)) + b*(1 - z) - v)", 1),
            "z": ("z*(e*(x + y - 2) + 0.2*(1 - z))", 1),
        },
        {"u": (0, effort), "v": (0, effort)},
        sense="maximize",
        running=f"u*x + v*y - c*(u{power} + v{power})",
        final=draw.sometimes(f"z >= {draw(0.5, 0.8)}"),
    )


def hazard_ahead(draw):
    """A hazard lies on the straight line to the goal. That line needs under half the greatest speed."""
    return model(
        draw.parameters(height=(0.2, 3), width=(0.3, 0.7), centre=(-0.3, 0.3)),
        draw.choice(draw(2.1, 4), (1, 8)),
        {"x": ("u", -1), "y": ("v", 0)},
        {"u": (-2, 2), "v": (-2, 2)},
        running="0.3 + 0.5*(u^2 + v^2) + height*exp(-((x - centre)^2 + y^2)/width^2)",
        final=["x == 1", "y == 0"],
    )


def twin_fermenters(draw):
    """Two tanks pay for feed by its total, and yield more than in proportion. Unfed, they only empty."""
    start, cap = draw(0.1, 0.3), draw(0.7, 1.1)
    return model(
        draw.parameters(loss=(0.4, 0.8), half=(0.6, 1.2), shared=(0.2, 0.6), c=(0.03, 0.2)),
        draw(4, 8),
        {"x": ("u - loss*x", start), "y": ("v - loss*y", start)},
        {"u": (0, 1), "v": (0, 1)},
        sense="maximize",
        running="x^2/(half^2 + x^2) + y^2/(half^2 + y^2) - shared*(u + v)^2 - c*(u^2 + v^2)",
        path=draw.sometimes(f"x <= {cap}", f"y <= {cap}"),
    )


TEMPLATES = (twin_competitors, twin_towns, twin_stores, twin_prey, hazard_ahead, twin_fermenters)
