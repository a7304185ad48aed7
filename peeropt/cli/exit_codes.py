"""The commands' exit codes. Any other status gives 1."""

EXIT_CODES = {"converged": 0, "interrupted": 130}
BAD_INPUT = 2
"""Also for output that cannot be written."""
