"""The model of a family and a seed. Seeds outside `STANDARD_SEEDS` serve as a held-out set."""

from dataclasses import dataclass

from .draw import Draw
from .families import dosing, epidemics, nonconvex, reactors, symmetric, webs

FAMILIES = {
    "webs": webs.TEMPLATES,
    "epidemics": epidemics.TEMPLATES,
    "dosing": dosing.TEMPLATES,
    "reactors": reactors.TEMPLATES,
    "symmetric": symmetric.TEMPLATES,
    "nonconvex": nonconvex.TEMPLATES,
}
STANDARD_SEEDS = range(51)


@dataclass(frozen=True)
class Problem:
    family: str
    name: str
    text: str


def generate(family, seed):
    templates = FAMILIES[family]
    template = templates[seed % len(templates)]
    name = f"{family}-{seed}-{template.__name__.replace('_', '-')}"
    return Problem(family, name, template(Draw(f"{family} {seed}")))


def problems(families=FAMILIES, seeds=STANDARD_SEEDS):
    return [generate(family, seed) for seed in seeds for family in families]
