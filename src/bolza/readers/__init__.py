"""From model files, Pyomo models, expressions and tables to a `Problem`."""
