"""Direct collocation against Pontryagin's conditions against the replay, for every controlled model."""

from _runner import main

import bolza

COLUMNS = ("model", "verdict", "direct", "indirect", "replay", "objectives differ by", "replay's state error")
FLOOR = 1e-12  # smaller differences are rounding, and vary from one machine to the next


def brief(error):
    return None if error is None else f"< {FLOOR:g}" if error < FLOOR else f"{error:.0e}"


def row(model):
    result = bolza.solve(model)
    objectives = [route and route.objective for route in (result.direct, result.indirect, result.replay)]
    found = [value for value in objectives if value is not None]
    spread = (max(found) - min(found)) / (max(map(abs, found)) or 1.0) if len(found) > 1 else None
    return [
        model.name,
        result.verdict,
        *objectives,
        brief(spread),
        brief(result.replay and result.replay.max_state_error),
    ]


def controlled():
    return [name for name in bolza.catalogue() if bolza.read(name).sense]


def script(run):
    rows = [row(run.model(name)) for name in controlled()]
    run.table("routes", "The objective by each route; differences are relative", COLUMNS, rows)


if __name__ == "__main__":
    main(script, "comparison", controlled())
