"""The registry of methods, in the order in which `auto` considers them."""

from typing import Any

from .admm import Admm
from .base import Method
from .projected_flow import ProjectedFlow

METHODS: dict[str, type[Method[Any]]] = {method.name: method for method in (Admm, ProjectedFlow)}
