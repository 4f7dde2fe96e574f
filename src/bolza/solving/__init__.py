"""The search: which attempt comes next, from which start, on what budget. Begin with plan.py."""
