"""Solve seeded problems and count the wrong answers. The exit status is 1 if there are too many."""

import argparse
import sys
from pathlib import Path

from .generate import FAMILIES, STANDARD_SEEDS, problems
from .runner import breaches, outcomes
from .table import table


def seeds(text):
    first, colon, last = text.partition(":")
    return range(int(first), int(last) if colon else int(first) + 1)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m corpus.seeded", description=__doc__)
    parser.add_argument(
        "families", nargs="*", metavar="FAMILY", help=f"of {', '.join(FAMILIES)}; default all"
    )
    parser.add_argument(
        "--seeds", type=seeds, default=STANDARD_SEEDS, help="N, or A:B without B; default 0:51"
    )
    parser.add_argument("--match", default="", metavar="TEXT", help="only problems with this in their name")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes solve")
    parser.add_argument(
        "--write", type=Path, metavar="FOLDER", help="write the models there, and solve nothing"
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no family is called {', '.join(sorted(unknown))}")
    chosen = [p for p in problems(options.families or FAMILIES, options.seeds) if options.match in p.name]
    if not chosen:
        parser.error("no problem is chosen")

    if options.write:
        options.write.mkdir(parents=True, exist_ok=True)
        for problem in chosen:
            path = options.write / f"{problem.name}.toml"
            path.write_text(problem.text)
            print(path)
        return 0

    ended = []
    for outcome in outcomes(chosen, options.jobs):
        print(outcome if outcome.verdict == "verified" else f"{outcome}  ({outcome.reason})", flush=True)
        ended.append(outcome)
    broken = breaches(ended)
    print("", *broken, "", table(ended), sep="\n")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
