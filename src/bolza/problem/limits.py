"""Limits on users' files. Each lies far above real use, and lets a runaway input be refused at once."""

MAX_MODEL_BYTES = 2_000_000  # a TOML model or claims file; a dense 50-species web takes 60 kB
MAX_TABLE_BYTES = 100_000_000  # a CSV table; the trajectories of the finest mesh fit
MAX_STATES = 500  # also the most controls, and the most static variables
MAX_CHARACTERS = 100_000  # of one expression
MAX_NESTING = 50  # brackets, signs and powers inside one another
# An expression with its definitions written out. SymPy and Pyomo walk it by recursion, and definitions
# that each use the last one twice would double its size at every step.
MAX_DEPTH = 100
MAX_OPERATIONS = 100_000
MAX_EXPONENT = 10_000  # of a numerical power; 1.1^10000 already overflows a double
MAX_EVENTS = 1_000  # times of all events together; also the periods of one held control
MAX_OBSERVED_TIMES = 10_000  # in the data of a fit; each needs a mesh point
MAX_BREAKPOINTS = 2_000  # jumps and kinks in time; each needs a mesh point
