"""The errors that cross module boundaries."""


class InputError(ValueError):
    """What the user gave cannot be used. The message says where and why."""


class WireError(ValueError):
    """A peer sent something that is not a valid message of this run."""


class InfeasibleError(ArithmeticError):
    """No point meets all of one agent's constraints."""


class UndefinedError(ArithmeticError):
    """An agent's cost or constraint overflows, or has no value, at a point that the run cannot do without."""
