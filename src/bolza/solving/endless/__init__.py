"""The search on an infinite horizon: steady states, the paths to them, and what may do better."""
