"""A study of a two-species fishery, from the model to figures, LaTeX and a report.

Run it with `python examples/studies/harvest.py [FOLDER]`.
"""

import sys
from pathlib import Path

import bolza

model = bolza.read(Path(__file__).with_name("krill.toml"))
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/harvest")

# Equilibria, sustainable yields, and the predator's invasion number.
analysis = bolza.analyze(model, infected="y")
analysis.save(out, formats="pdf")
print(f"invasion number {analysis.reproduction_number.formula} = {analysis.reproduction_number.value:.4g}")

# The optimal policy, whose two efforts are singular at once, and its conditions.
result = bolza.solve(model)
result.save(out, formats="pdf,svg", quantities=["E1,E2", "x,y", "h1,h2", "rent"])
bolza.derive(model, solution=result).save(out)
print(f"{result.verdict}: {result.objective:.7g}")

# How it depends on the predator's price.
prices = bolza.sweep(model, vary={"p2": [2.5, 3, 3.5, 4]}, workers=1)
prices.save(out, formats="pdf", quantities=["x", "y"])

# A feedback law that holds the stocks where the optimum keeps them.
middle = result.to_frame().query("t >= 15").iloc[0]
bolza.stabilize(model, at={"x": middle.x, "y": middle.y}).save(out, formats="pdf")

print(bolza.report(out))
