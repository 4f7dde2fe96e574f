"""Each peer solves a `Statement` on a number of equal elements, to an absolute accuracy.

It returns the last objective whatever IPOPT's status, so that only the error counts against it.
"""
