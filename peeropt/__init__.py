"""Solve one optimization problem across agents that talk only to their neighbours.

The names in `__all__` are the public interface. Submodules are internal.
"""

import importlib

# As `typing.TYPE_CHECKING`, which takes a while to import.
TYPE_CHECKING = False

__all__ = [
    "InputError",
    "Method",
    "Network",
    "Node",
    "Result",
    "Scenario",
    "load",
    "register_method",
    "simulate",
    "solve",
]

if TYPE_CHECKING:
    from .live.network import Network
    from .live.node import Node
    from .protocols.errors import InputError
    from .protocols.methods.user import Method
    from .result import Result
    from .scenario import Scenario, load
    from .scenario.method import register_method
    from .solving import simulate, solve
else:
    # The names load on first use, so that the command is in charge of Ctrl-C before NumPy is imported.
    _HOMES = {
        "InputError": ".protocols.errors",
        "Method": ".protocols.methods.user",
        "Network": ".live.network",
        "Node": ".live.node",
        "Result": ".result",
        "Scenario": ".scenario",
        "load": ".scenario",
        "register_method": ".scenario.method",
        "simulate": ".solving",
        "solve": ".solving",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'peeropt' has no attribute '{name}'")
        globals()[name] = value = getattr(importlib.import_module(_HOMES[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
