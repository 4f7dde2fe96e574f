"""The kinds of model that bolza does not take, as its messages name them."""

DELAY = (
    "bolza does not take delays in a TOML model; approximate one by a chain of states, or write the model "
    "in Pyomo, where it is solved unchecked"
)
DISCRETE_TIME = (
    "bolza does not take models in discrete time; give each state its rate of change, and `hold` to a "
    "control that changes once a period"
)
INTEGERS = "bolza does not take integer variables; let the quantity range between a min and a max"
PDE = (
    "bolza does not take partial differential equations (PDEs); give each point in space a state of its own "
    "(the method of lines)"
)

# The keys by which people ask for them in a TOML file.
KEYS = {
    **dict.fromkeys(("delay", "delays", "lag", "history"), DELAY),
    **dict.fromkeys(("next", "update", "map", "discrete", "steps", "periods", "dt"), DISCRETE_TIME),
    **dict.fromkeys(("integer", "integers", "binary", "boolean"), INTEGERS),
    **dict.fromkeys(
        ("type", "domain"), "all is continuous here: bolza takes no integer variables, nor discrete time"
    ),
    **dict.fromkeys(("space", "pde", "diffusion"), PDE),
}
