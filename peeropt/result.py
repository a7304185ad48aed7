"""The result as Python users get it."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any, Self

from .coordinator.result import RunResult
from .protocols.arrays import Array
from .protocols.errors import InputError
from .regression import prediction, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(RunResult):
    """How a run ended. Only a `status` of "converged" vouches for `x`."""

    @classmethod
    def _of(cls, result: RunResult) -> Self:
        return cls(**{item.name: getattr(result, item.name) for item in dataclasses.fields(result)})

    def summary(self) -> str:
        """The verdict, the warnings and, for a regression, the table of coefficients."""
        lines = [f"{self.status}: {self.message}", *(f"warning: {warning}" for warning in self.warnings), ""]
        return "\n".join(lines + (tables.as_lines(self.regression) if self.regression else [f"x = {self.x}"]))

    def predict(self, table: Any, *, linear: bool = False, encoding: str | None = None) -> Array:
        """For each row of a file, frame or array: its fitted value, probability, count or relative hazard.

        With `linear`, the linear predictor. A row that lacks a value gets NaN.
        """
        if self.regression is None:
            raise InputError("only a consensus problem whose data terms are of one kind can predict")
        return prediction.predict(self.regression, self.x, table, linear, encoding)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Residual and disagreement over time: saved as PNG, SVG or PDF, or else left open in pyplot."""
        from .report import canvas, curves

        with canvas.style():
            figure = canvas.new_figure(in_pyplot=path is None)
            curves.convergence(
                figure, self.history, self.status, f"{self.method}: {self.status}", leader=self.leader
            )
            if path is not None:
                canvas.save(figure, path)
        return figure
