"""Epidemics. Compartments are fractions of the population, and time is in days."""

from ..draw import model


def vaccination(draw):
    """SIR, sometimes with a limited stock of vaccine."""
    limit = draw.sometimes(f"used <= {draw(0.15, 0.4)}")
    return model(
        draw.parameters(beta=(0.25, 0.5), gamma=(0.08, 0.15), c=(0.5, 4)),
        draw(40, 80),
        {
            "S": ("-beta*S*I - u*S", draw(0.85, 0.95)),
            "I": ("beta*S*I - gamma*I", draw(0.005, 0.04)),
            **({"used": ("u*S", 0)} if limit else {}),
        },
        {"u": (0, draw(0.03, 0.1))},
        running=f"I + c*u{draw.power()}",
        final=limit,
    )


def ward_limit(draw):
    """Distancing holds prevalence under a cap. In full it brings the reproduction number below 1."""
    return model(
        draw.parameters(beta=(0.25, 0.4), gamma=(0.1, 0.14), c=(0.3, 1.5)),
        draw(50, 90),
        {"S": ("-beta*(1 - u)*S*I", 0.97), "I": ("beta*(1 - u)*S*I - gamma*I", draw(0.005, 0.03))},
        {"u": (0, draw(0.76, 0.9))},
        running=f"I + c*u{draw.power()}",
        path=[f"I <= {draw(0.06, 0.13)}"],
    )


def vaccinate_and_treat(draw):
    """SEIR with births and two controls."""
    power = draw.power()
    return model(
        draw.parameters(beta=(0.4, 0.8), sigma=(0.15, 0.35), gamma=(0.1, 0.2), c=(0.3, 3), d=(0.05, 0.5)),
        draw(30, 60),
        {
            "S": ("0.005*(1 - S) - beta*S*I - u*S", draw(0.7, 0.9)),
            "E": ("beta*S*I - (sigma + 0.005)*E", draw(0.01, 0.05)),
            "I": ("sigma*E - (gamma + 0.005 + v)*I", draw(0.01, 0.05)),
        },
        {"u": (0, draw(0.03, 0.1)), "v": (0, draw(0.05, 0.2))},
        running=f"I + c*u{power} + d*v{power}",
    )


def seasonal_sis(draw):
    """Screening for an endemic infection. In full it lowers prevalence by at least 5 % a day."""
    return model(
        draw.parameters(beta=(0.2, 0.35), swing=(0, 0.3), gamma=(0.1, 0.15), c=(0.3, 2)),
        draw(30, 60),
        {"I": ("beta*(1 + swing*cos(2*pi*t/30))*I*(1 - I) - (gamma + u)*I", draw(0.1, 0.3))},
        {"u": (0, draw(0.41, 0.55))},
        running=f"exp(-0.01*t)*(I + c*u{draw.power()})",
        final=draw.sometimes(f"I <= {draw(0.07, 0.1)}"),
    )


def elimination(draw):
    """Isolation until an outbreak is over. In full it lowers prevalence by at least 10 % a day."""
    return model(
        draw.parameters(beta=(0.2, 0.35), gamma=(0.1, 0.15), c=(0.2, 1.5), day=(0.02, 0.1)),
        (1, 80),
        {"S": ("-beta*S*I", draw(0.7, 0.9)), "I": ("beta*S*I - (gamma + u)*I", draw(0.03, 0.1))},
        {"u": (0, draw(0.35, 0.5))},
        running=f"day + I + c*u{draw.power()}",
        final=[f"I <= {draw(0.002, 0.008)}"],
    )


def vector_borne(draw):
    """Ross and Macdonald's hosts and mosquitoes, with treatment and spraying."""
    power = draw.power()
    return model(
        draw.parameters(
            a=(0.2, 0.5), b=(0.15, 0.3), gamma=(0.04, 0.1), mu=(0.1, 0.15), c=(0.5, 3), d=(0.2, 1)
        ),
        draw(30, 60),
        {
            "hosts": ("a*vectors*(1 - hosts) - (gamma + u)*hosts", draw(0.1, 0.4)),
            "vectors": ("b*hosts*(1 - vectors) - (mu + v)*vectors", draw(0.1, 0.3)),
        },
        {"u": (0, draw(0.05, 0.2)), "v": (0, draw(0.1, 0.3))},
        running=f"hosts + c*u{power} + d*v{power}",
    )


TEMPLATES = (vaccination, ward_limit, vaccinate_and_treat, seasonal_sis, elimination, vector_borne)
