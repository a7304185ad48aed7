"""The last stage of a run that fits a regression: see `regression`."""

import contextlib
import math

import numpy as np

from ..arrays import Array
from ..problems.form import Point
from ..regression.assessment import assess
from ..regression.poll import Poll
from ..stopping.examiner import Examiner
from ..tree.joint import Trait
from ..tree.waves import Task
from ..wire.messages import REACHED, Ending
from .host import Host
from .preparation import Prepared
from .record import Record

_SEPARATED = "No fit is best: the outcomes are separable, so the cost levels off without a minimum."


def conclude_fit(
    host: Host, prepared: Prepared, examiner: Examiner, record: Record, ending: Ending, x: Array
) -> Task[tuple[Ending, Array]]:
    """The ending and the point, which may both have changed. Any other problem takes no wave here."""
    problem, waves = prepared.form.problem, host.waves
    if not (prepared.joint.has(Trait.DATA) and problem.sharing.is_total):
        return ending, x
    poll = Poll(waves, problem, lambda: host.take_turn(counts=False))
    census, inference, better = (yield from poll.open()), None, None
    if not waves.is_leader:
        better = yield from poll.serve()
    else:
        passes = ending.status == "converged"
        if passes or not ending.message.startswith(REACHED):
            # Data whose squares overflow has no Hessian to take apart, and the run's own ending stands.
            with contextlib.suppress(np.linalg.LinAlgError):
                inference, better = yield from assess(
                    poll, census, x[: problem.size], passes, prepared.centring
                )
        poll.close(better)
    if better is not None:
        # A verdict covers only the point that was examined. Such a fit has no rows, and so no multipliers.
        finding = yield from examiner.examine(Point(better, better[:0]))
        if finding.passes:
            assert host.outcome is not None
            warnings, x = host.outcome.answer.warnings, better
            record.keep(finding.point, finding=finding)
            record.add(warnings=warnings)
    record.add(inference=inference)
    if inference is not None and inference.separating:
        record.add(warnings=[], residual=math.inf)
        ending = Ending("limit", _SEPARATED)
    return ending, x
