"""What is wrong with an answer, by simulations that use nothing of the solver that gave it."""

from .descent import better_nearby
from .perturbation import Neighbourhood
from .simulation import LEAST_SIZE, Simulator

# Costs are measured against `Run.size`, and constraints against their travel. The first two tolerances allow
# for a control that is interpolated between samples.
COST = 1e-6
VIOLATION = 1e-5
DESCENT = 1e-6
WORSE = 1e-6


def faults(model, objective, time, controls, junctions=()):
    """The size of each fault of a control that is said to be a local optimum with this objective."""
    simulator, neighbourhood = Simulator(model), Neighbourhood(model, time, controls, junctions)
    centre = simulator.accurately(neighbourhood(0 * neighbourhood.bounds[:, 0]))
    if centre is None:
        return {"no-simulation": float("inf")}
    claimed, (shortest, longest) = model.sign * objective, model.horizon
    overrun = max(shortest - time[-1], time[-1] - longest) / time[-1]
    found = {}
    if (gap := abs(centre.cost - claimed) / centre.size) > COST:
        found["cost-differs"] = gap
    if (violation := max(centre.violation, neighbourhood.overshoot, overrun)) > VIOLATION:
        found["constraint-broken"] = violation
    least = min(claimed, centre.cost)
    if better := better_nearby(simulator, neighbourhood, centre, least - DESCENT * centre.size):
        found["descent"] = (least - better.cost) / centre.size
    return found


def shortfall(model, objective, reference):
    """How much worse than the reference an objective is, relative to the larger of the two, or else 0."""
    loss = model.sign * (objective - reference) / max(abs(objective), abs(reference), LEAST_SIZE)
    return loss if loss > WORSE else 0
