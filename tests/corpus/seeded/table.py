"""The counts of a run by family, in Markdown."""

COLUMNS = {
    "problems": lambda outcome: True,
    "verified": lambda outcome: outcome.verdict == "verified",
    "direct-only": lambda outcome: outcome.verdict == "direct-only",
    "other": lambda outcome: outcome.verdict not in ("verified", "direct-only"),
    "false verified": lambda outcome: bool(outcome.faults),
    "worse than the reference": lambda outcome: outcome.shortfall > 0,
    "global": lambda outcome: outcome.optimality == "global",
    "strict-local": lambda outcome: outcome.optimality == "strict-local",
    "necessary": lambda outcome: outcome.optimality == "necessary",
    "false global": lambda outcome: outcome.false_global,
}


def table(outcomes):
    families = sorted({outcome.problem.family for outcome in outcomes})
    groups = {name: [outcome for outcome in outcomes if outcome.problem.family == name] for name in families}
    rows = [["family", *COLUMNS], ["---"] * (1 + len(COLUMNS))]
    for name, group in (groups | {"all": outcomes}).items():
        rows.append([name, *(str(sum(map(counts, group))) for counts in COLUMNS.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
