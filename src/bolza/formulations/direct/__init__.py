"""The direct route: collocation and IPOPT."""
