"""The problem as one agent holds it, and the solvers for its own part."""
