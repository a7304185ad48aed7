"""The registry of methods."""

from typing import Any

from ..model.custom import Code, look_up
from .admm import Admm, NonconvexAdmm
from .average import AverageConsensus
from .base import Method
from .block_gradient import BlockGradientDescent
from .block_momentum import BlockMomentum
from .dual_subgradient import DualSubgradient
from .extra import Extra
from .heavy_ball import HeavyBall
from .heavy_ball_diminishing import HeavyBallDiminishing
from .heavy_ball_directed import HeavyBallDirected
from .lagrangian import Lagrangian
from .nids import Nids
from .pi_flow import PiFlow
from .projected_flow import ProjectedFlow
from .relay_admm import RelayAdmm
from .subgradient import Subgradient
from .tracking import GradientTracking, PushPull
from .user import adapt

_ALL: list[type[Method[Any]]] = [
    Admm,
    NonconvexAdmm,
    RelayAdmm,
    ProjectedFlow,
    Lagrangian,
    HeavyBallDirected,
    GradientTracking,
    PushPull,
    HeavyBall,
    PiFlow,
    Extra,
    Nids,
    Subgradient,
    HeavyBallDiminishing,
    AverageConsensus,
    DualSubgradient,
    BlockGradientDescent,
    BlockMomentum,
]
METHODS = {method.name: method for method in _ALL}


def method_key(name: str) -> str:
    """Where a user's own method is kept in an agent's code."""
    return f"the method '{name}'"


def find_method(name: str, code: Code) -> type[Method[Any]]:
    return METHODS[name] if name in METHODS else adapt(look_up(code, method_key(name)))
