"""Templates of models, one module to a family.

Every draw must be well posed. Controls and horizons are bounded, and H is convex in the controls, so a
minimiser exists. Where a template has constraints, a simple control meets them. Under a linear cost, singular
arcs and state constraints are of first order, so nothing chatters. Nothing is stiff or rough in time.
"""
