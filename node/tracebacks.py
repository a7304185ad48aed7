"""Where an error arose in the user's own code. It is shown on their machine, and never sent."""

import itertools
import traceback

# Our own frames, and those of the libraries that we call ourselves.
_NOT_THEIRS = ("peeropt", "numpy", "scipy", "importlib", "contextlib", "functools", "casadi", "cvxpy")


def own_frames(error: BaseException) -> str:
    """The traceback from the first frame of the user's on, or nothing if it has none."""
    frames = itertools.dropwhile(
        lambda entry: str(entry[0].f_globals.get("__name__")).partition(".")[0] in _NOT_THEIRS,
        traceback.walk_tb(error.__traceback__),
    )
    return "".join(traceback.StackSummary.extract(frames).format())


def own_traceback(name: str, error: BaseException | None) -> str:
    """What to show when this agent has failed, if its own code was at fault."""
    if error is None or not (frames := own_frames(error)):
        return ""
    last = "".join(traceback.format_exception_only(error)).rstrip()
    return f"Agent '{name}' failed in your code (traceback, most recent call last):\n{frames}{last}"
