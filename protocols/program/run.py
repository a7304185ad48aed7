"""One epoch of a run, from the first wave to the ending."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..methods.interior_point import InteriorPoint
from ..methods.interior_point.path import Outset
from ..methods.interior_point.polish import best_of
from ..methods.interior_point.proofs import find_proof, restore
from ..methods.interior_point.solver import Pace, Solver
from ..problems.form import Point
from ..stopping import verdict
from ..stopping.examiner import Examiner, Finding
from ..stopping.modulus import find_modulus
from ..tree.joint import Trait
from ..tree.waves import Task
from ..wire.messages import REACHED, Ending, Verdict
from .fitting import conclude_fit
from .host import Host
from .monitor import Monitor
from .preparation import Prepared, common_start, prepare
from .record import Record
from .warm import WarmStart

# How the interior point begins, and then begins again. Only a quadratic program gets more room.
_OUTSETS = Outset(), Outset(is_wary=True), Outset(100.0), Outset(100.0, is_wary=True), Outset(1e4)
# Any other, and one at a saddle, begins again this far from where it stopped.
_ESCAPE = 1e-2


class _Stop(NamedTuple):
    """How a method's turn ended."""

    ending: Ending
    x: Array
    finding: Finding | None = None
    is_final: bool = True
    """False if another method might do better."""


def _stalled() -> Ending:
    return Ending("limit", "Stopped, as the error no longer falls.")


def run(host: Host) -> Task[Verdict]:
    is_interior = host.solver.running == InteriorPoint.name
    warm = WarmStart(host, host.kept) if host.kept is not None and is_interior else None
    prepared = yield from (prepare(host) if warm is None else warm.prepare())
    return (yield from _Run(host, prepared, warm).to_the_end())


class _Run:
    def __init__(self, host: Host, prepared: Prepared, warm: WarmStart | None) -> None:
        self._warm = warm
        self._host, self._prepared, self._joint = host, prepared, prepared.joint
        self._settings, self._record = host.brief.run, Record(host, prepared)
        self._has_searched = self._settings.tolerance == 0
        self._idle = Pace(lambda *_: host.take_turn(counts=False), self._is_halted)

    def to_the_end(self) -> Task[Verdict]:
        host, brief, record = self._host, self._host.brief, self._record
        if self._prepared.has_handed_over:
            self._hand_over("stalled")
        stop = yield from self._take_turn()
        if not stop.is_final and self._may_hand_over:
            self._hand_over("diverged" if stop.ending.status == "diverged" else "stalled")
            first, stop = stop, (yield from self._take_turn())
            if stop.finding is not None and first.finding is not None:
                stop.finding.obstacle = stop.finding.obstacle or first.finding.obstacle
        ending, x, finding, _ = stop
        if finding is not None and finding.passes:
            record.add(warnings=(yield from self._examiner.remarks(finding)))
            if self._warm is not None:
                assert host.outcome is not None
                self._warm.keep(finding, self._examiner.site, host.outcome.estimate)
            estimated = (
                "The relative error is estimated" if finding.error is not None else "The residuals are"
            )
            ending = Ending("converged", f"{estimated} at {brief.run.tolerance:g} or less.")
        elif host.outcome is not None and host.outcome.ray is None:
            ending = yield from self._explained(ending, x, finding)
        ending, x = yield from conclude_fit(host, self._prepared, self._examiner, record, ending, x)
        (objective,), _ = yield from host.waves.reduce([record.own_objective(x)])
        record.add(objective=objective)
        # Only the leader gets here in time to matter, and its verdict then spreads along all links.
        while not host.waves.is_leader:
            yield
        return Verdict(ending.status, ending.message, True)

    @property
    def _may_hand_over(self) -> bool:
        return self._host.brief.reserve not in ("", self._host.solver.running)

    def _hand_over(self, cause: str) -> None:
        brief = self._host.brief
        self._record.handover = f"'{brief.method}' {cause}, so '{brief.reserve}' took over"
        self._host.hand_over()

    def _take_turn(self) -> Task[_Stop]:
        is_interior = self._host.solver.running == InteriorPoint.name
        return (yield from (self._follow_path() if is_interior else self._watch_steps()))

    def _watch_steps(self) -> Task[_Stop]:
        host, joint, prepared = self._host, self._joint, self._prepared
        modulus = yield from find_modulus(joint, prepared.form)
        self._examiner = Examiner(joint, self._settings.tolerance, modulus)
        monitor = Monitor(host, prepared, self._examiner, self._record)
        if joint.has(Trait.SEEMS_EMPTY) and (proved := (yield from self._search(monitor.point.x))):
            return proved
        while True:
            ending, finding = (yield from monitor.run()), monitor.finding
            x = monitor.point.x if ending is None or finding is None else finding.point.x
            is_limit = ending is not None and ending.message.startswith(REACHED)
            if (finding is not None and finding.passes) or is_limit:
                assert ending is not None
                return _Stop(ending, x, finding)
            if host.brief.reserve:
                # The other method has had its turn, or is about to.
                return _Stop(ending or _stalled(), x, finding, is_final=False)
            # With a modulus the cost is bounded, and being slow says nothing.
            if (modulus is None or ending is not None) and (proved := (yield from self._search(x))):
                return proved
            if ending is not None:
                return _Stop(ending, x, finding)

    def _follow_path(self) -> Task[_Stop]:
        joint, prepared, settings = self._joint, self._prepared, self._settings
        self._examiner = examiner = Examiner(joint, settings.tolerance)
        start, is_given, pace = prepared.start, prepared.is_given, Pace(self._step, self._is_halted)
        if self._warm is not None and self._warm.guess is not None:
            found = yield from self._warm.attempt(examiner, pace)
            if found is not None and found.passes:
                self._record.keep(found.point, finding=found)
                return _Stop(_stalled(), found.point.x, found)
            self._examiner = examiner = Examiner(joint, settings.tolerance)
            if joint.has(Trait.NONLINEAR | Trait.NONCONVEX):
                start, is_given = self._warm.guess.point.x[: len(start)], True
        x = yield from common_start(prepared, start, is_given)
        best: Finding | None = None
        attempt, is_nonlinear = 0, joint.has(Trait.NONLINEAR)
        while True:
            outset = _OUTSETS[attempt % 2 if is_nonlinear else attempt]
            solver = Solver(joint, examiner, pace, x, outset)
            while (reason := (yield from solver.run())) == "runaway":
                if proved := (yield from self._search(solver.path.x)):
                    return proved
            if reason != "passed":
                last = yield from examiner.examine(Point(solver.path.x, solver.path.y))
                best = best_of(last, solver.finding, best)
            else:
                best = solver.finding
            assert best is not None
            if reason not in ("passed", "halted", "saddle") and (
                proved := (yield from self._search(solver.path.x))
            ):
                return proved
            # With no tolerance, a run goes on to the limit that it was given.
            attempt += settings.tolerance > 0 or (settings.max_steps is None and settings.max_seconds is None)
            if reason == "gone":
                best.obstacle = best.obstacle if best.obstacle == verdict.NOISE_DECIDES else verdict.FALLS
            # Where a bold start and a wary one have both come down to rounding, a third would too.
            is_rounded = attempt >= 2 and best.obstacle == verdict.ROUNDED
            if best.passes or is_rounded or reason in ("halted", "gone", "level") or attempt == len(_OUTSETS):
                break
            if is_nonlinear or reason == "saddle":
                x = yield from common_start(prepared, solver.path.x[: len(prepared.start)], True, _ESCAPE)
                if reason != "saddle":
                    x = yield from restore(joint, solver.path.scales, self._idle, x)
                    x = yield from common_start(prepared, x[: len(prepared.start)], True)
        self._record.keep(best.point, finding=best)
        if reason == "halted":
            return _Stop(self._host.halt or Ending("limit", ""), best.point.x, best)
        return _Stop(_stalled(), best.point.x, best, best.passes or reason in ("gone", "level"))

    def _step(self, x: Array, residual: float) -> Task[None]:
        self._host.solver.place(
            self._record.estimate(Point(x, np.zeros(len(self._joint.form.is_inequality))))
        )
        self._host.note(residual, 0.0)
        yield from self._host.take_turn(counts=True)

    def _is_halted(self) -> bool:
        return self._host.halt is not None and self._host.halt.status == "limit"

    def _search(self, far: Array) -> Task[_Stop | None]:
        """Look for a ray, once in an epoch: whether there is one does not depend on the method."""
        if self._has_searched:
            return None
        self._has_searched = True
        joint, prepared = self._joint, self._prepared
        start = yield from common_start(prepared, prepared.start, prepared.is_given)
        proof = yield from find_proof(joint, self._idle, start, far, prepared.form.nonlinear_variables())
        if proof is None:
            return None
        self._record.prove(proof)
        if proof.kind == "unbounded":
            return _Stop(
                Ending("diverged", "The cost has no minimum: it falls without bound."), proof.point.x
            )
        message = "No point meets the constraints of all the agents together."
        if name := (yield from self._sole_owner(proof.point.y)):
            message = f"Agent '{name}': its own constraints leave no feasible point."
        return _Stop(Ending("infeasible", message), proof.point.x)

    def _sole_owner(self, weights: Array) -> Task[str]:
        """At the leader: the name of the one agent whose rows make up the ray, if there is just one."""
        waves = self._host.waves
        names = [self._host.brief.name] * bool(weights.any())
        names = [*names, *(name for branch in (yield from waves.collect()) for name in branch)][:2]
        if not waves.is_leader:
            yield from waves.ask(names)
        waves.tell([])
        return names[0] if len(names) == 1 else ""

    def _explained(self, ending: Ending, x: Array, finding: Finding | None) -> Task[Ending]:
        joint, solver = self._joint, self._host.solver
        method = solver.method if solver.running != InteriorPoint.name else None
        advice, obstacle = (method or InteriorPoint).advice, None if finding is None else finding.obstacle
        if joint.has(Trait.NONLINEAR) and obstacle is None and (yield from self._falls_outward(x)):
            obstacle = verdict.LEVELS_OFF
        if ending.status == "diverged":
            # Only a step that is too long makes a method's blow-up an ending of its own.
            is_its_step = (
                method is not None and not method.is_affine_invariant and not self._host.brief.reserve
            )
            return Ending("diverged" if is_its_step else "limit", f"{ending.message} {advice}")
        if self._settings.tolerance == 0:
            return ending
        if obstacle:
            return Ending("limit", f"{ending.message} It seems that {obstacle}.")
        is_early = ending.message.startswith(REACHED) and (method is None or method.is_exact)
        return Ending(
            "limit", f"{ending.message} {'Raise that limit to reach the tolerance.' if is_early else advice}"
        )

    def _falls_outward(self, x: Array) -> Task[bool]:
        """Whether the cost is lower still at twice, and at a hundred times, this x. That is a
        hint, no proof."""
        form = self._joint.form
        costs = [form.heights(factor * x)[0] for factor in (1, 2, 100)]
        (here, near, far, rows), _ = yield from self._host.waves.reduce([*costs, len(form.is_inequality)])
        return not rows and -math.inf < far <= near <= here
