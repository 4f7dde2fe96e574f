"""A study of tuberculosis control, from the model to figures, LaTeX and a report.

Run it with `python examples/studies/epidemic.py [FOLDER]`.
"""

import sys
from pathlib import Path

import bolza

model = bolza.read(Path(__file__).with_name("tuberculosis.toml"))
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/epidemic")

# The reproduction number, its elasticities, and the backward bifurcation that reinfection causes.
analysis = bolza.analyze(model, infected=["E", "I"], vary={"beta": (1, 10)})
analysis.save(out, formats="pdf", quantities="I")
print(f"R0 = {analysis.reproduction_number.formula} = {analysis.reproduction_number.value:.4g}")

# The optimal policy, and its conditions.
result = bolza.solve(model)
result.save(out, formats="pdf,svg", width="single", quantities=["u1,u2,u3", "I", "incidence"])
bolza.derive(model, solution=result).save(out)
print(f"{result.verdict}: {result.objective:.7g}")

# What each combination of the measures costs for a case that it averts.
strategies = bolza.compare(model, strategies="all", effect="incidence", cost="spending")
strategies.save(out, formats="pdf", quantities=["I", "incidence"], width="double")
print(strategies)

print(bolza.report(out))
