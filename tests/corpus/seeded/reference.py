"""The stored references of the standard set. `python -m corpus.seeded.reference` brings them up to date."""

import hashlib
import json
from pathlib import Path

from .generate import problems
from .multistart import best_objective
from .reading import Model

STORE = Path(__file__).with_name("references.json")


def key(text):
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def stored():
    return json.loads(STORE.read_text()) if STORE.exists() else {}


def reference(text):
    """The best objective known to be achievable, computed now unless this very text has one stored."""
    known = stored().get(key(text))
    return best_objective(Model(text)) if known is None else known


def update():
    values = {}
    for problem in problems():
        value = reference(problem.text)
        print(problem.name, value, flush=True)
        if value is not None:
            values[key(problem.text)] = float(f"{value:.11g}")
    STORE.write_text(json.dumps(values, indent=0, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    update()
