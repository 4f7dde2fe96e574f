"""Drug dosing. No dose at all meets every cap and budget."""

from ..draw import model


def gompertz_tumour(draw):
    """Log-kill chemotherapy, with a toxicity that accumulates and clears."""
    return model(
        draw.parameters(g=(0.05, 0.2), kill=(0.3, 0.7), clear=(0.2, 0.5), c=(0.02, 0.15)),
        draw(10, 25),
        {"N": ("-g*N*log(N) - kill*u*N", draw(0.3, 0.7)), "toxicity": ("u - clear*toxicity", 0)},
        {"u": (0, 1)},
        running=f"N + 0.01*toxicity^2 + c*u{draw.power()}",
        terminal=f"{draw(1, 5)}*N",
        path=draw.sometimes(f"toxicity <= {draw(0.8, 1.6)}"),
    )


def infusion(draw):
    """Two compartments are brought to a target concentration."""
    return model(
        draw.parameters(k10=(0.1, 0.4), k12=(0.2, 0.6), k21=(0.1, 0.4), w=(0.2, 2), c=(0.01, 0.2)),
        draw(8, 16),
        {"plasma": ("u - (k10 + k12)*plasma + k21*tissue", 0), "tissue": ("k12*plasma - k21*tissue", 0)},
        {"u": (0, draw(1, 2.5))},
        running=f"(plasma - 1)^2 + w*(k21*tissue/k12 - 1)^2 + c*u{draw.power()}",
        path=draw.sometimes(f"plasma <= {draw(0.95, 1.1)}"),
    )


def resistant_clone(draw):
    """Killing the sensitive cells frees the resistant ones."""
    limit = draw.sometimes(f"given <= {draw(2, 5)}")
    return model(
        draw.parameters(r=(0.25, 0.5), s=(0.15, 0.3), kill=(0.5, 1), w=(1, 3), c=(0.02, 0.2)),
        draw(12, 25),
        {
            "S": ("S*(r*(1 - S - R) - kill*u)", draw(0.4, 0.7)),
            "R": ("s*R*(1 - S - R)", draw(0.01, 0.08)),
            **({"given": ("u", 0)} if limit else {}),
        },
        {"u": (0, 1)},
        running=f"S + w*R + c*u{draw.power()}",
        terminal="S + w*R",
        final=limit,
    )


def cell_cycle(draw):
    """A drug that kills only dividing cells."""
    return model(
        draw.parameters(a=(0.15, 0.25), b=(0.3, 0.45), c=(0.3, 1)),
        draw(10, 21),
        {
            "resting": ("-a*resting + 2*(1 - u)*b*dividing", draw(0.6, 0.8)),
            "dividing": ("a*resting - b*dividing", draw(0.2, 0.4)),
        },
        {"u": (0, draw(0.7, 0.95))},
        running=f"0.1*(resting + dividing) + c*u{draw.power()}",
        terminal=f"{draw(3, 7)}*resting + {draw(2, 5)}*dividing",
    )


def antibiotic_course(draw):
    """The log of the burden falls to 0. A level of 1.5, held to the end, clears it in under 25 days."""
    return model(
        draw.parameters(g=(0.2, 0.5), emax=(1.5, 2.5), half=(0.5, 1), clear=(0.4, 0.9), c=(0.3, 1.5)),
        (1, 25),
        {"burden": ("g - emax*level/(half + level)", draw(4, 8)), "level": ("u - clear*level", 0)},
        {"u": (0, draw(2.5, 4))},
        running=f"1 + c*u{draw.power()}",
        path=draw.sometimes(f"level <= {draw(1.5, 2.2)}"),
        final=["burden <= 0"],
    )


def tumour_and_immunity(draw):
    """After Stepanova: a small tumour stimulates the immune cells, and a large one suppresses them."""
    return model(
        draw.parameters(g=(0.4, 0.6), mu=(0.4, 0.6), beta=(0.22, 0.3), kill=(0.7, 1.1), c=(0.5, 2)),
        draw(6, 12),
        {
            "x": ("-g*x*log(x/7.8) - x*y - kill*u*x", draw(4, 6.5)),
            "y": ("mu*(x - beta*x^2)*y - 0.37*y + 0.118", draw(0.1, 0.4)),
        },
        {"u": (0, 1)},
        running=f"0.2*x + c*u{draw.power()}",
        terminal="x - 0.5*y",
    )


TEMPLATES = (gompertz_tumour, infusion, resistant_clone, cell_cycle, antibiotic_course, tumour_and_immunity)
