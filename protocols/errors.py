"""The errors that cross module boundaries."""


class InputError(ValueError):
    """What the user gave cannot be used. The message says where and why."""


class WireError(ValueError):
    """A peer sent something that is not a valid message of this run."""


class VersionError(WireError):
    """A peer speaks another version of the wire protocol."""

    def __init__(self, theirs: int, ours: int) -> None:
        super().__init__(
            f"it speaks version {theirs} of the wire protocol, not version {ours}, "
            "so install the same release of peeropt on every machine"
        )
        self.theirs = theirs


class InfeasibleError(ArithmeticError):
    """No point meets all of one agent's constraints."""


class UndefinedError(ArithmeticError):
    """An agent's cost or constraint overflows, or has no value, at a point that the run cannot do without."""
