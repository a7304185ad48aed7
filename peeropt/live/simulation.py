"""A live network in one process, in virtual time."""

import heapq
import itertools
import math
import random
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from ..coordinator.series import Series
from ..local.simulator import LATENCY_SECONDS, RUN, STEP_SECONDS, TURN_SECONDS, show_own_error
from ..protocols.live.sampler import Sampler
from ..protocols.live.seats import Lineup
from .runtime import Outcome, Runtime, outcome_of
from .scenario import LiveScenario


class VirtualLinks:
    """Carries the messages of some samplers, and wakes each when it is due. They may come and go."""

    def __init__(self, samplers: Mapping[str, Sampler], seed: int) -> None:
        self.now = 0.0
        self._samplers, self._random = samplers, random.Random(f"{seed}/network")
        self._order = itertools.count()
        self._events: list[tuple[float, int, str, str | None, bytes]] = []
        self._wake_at: dict[str, float] = {}
        self._busy_until: dict[str, float] = {}

    def wake(self, name: str, time: float) -> None:
        time = max(time, self.now, self._busy_until.get(name, 0.0))
        if time < self._wake_at.get(name, math.inf):
            self._wake_at[name] = time
            heapq.heappush(self._events, (time, next(self._order), name, None, b""))

    def next_event(self, until: float = math.inf) -> str | None:
        """The agent that it concerned. None: there is none before `until`, which it now is."""
        if not self._events or self._events[0][0] > until:
            self.now = until
            return None
        self.now, _, name, sender, data = heapq.heappop(self._events)
        sampler = self._samplers.get(name)
        if sender is None and self.now == self._wake_at.get(name):
            del self._wake_at[name]
            if sampler is not None:
                self._turn(name, sampler)
        elif sender is not None and sampler is not None:
            sampler.receive(sender, data, self.now)
            self.wake(name, self.now)
        return name

    def _turn(self, name: str, sampler: Sampler) -> None:
        steps = sampler.steps
        outgoing = sampler.advance(self.now)
        done = self._busy_until[name] = self.now + (STEP_SECONDS if sampler.steps > steps else TURN_SECONDS)
        for receiver, data in outgoing:
            arrival = done + self._random.uniform(*LATENCY_SECONDS)
            heapq.heappush(self._events, (arrival, next(self._order), receiver, name, data))
        self.wake(name, sampler.wake_at)


class Simulation(Runtime):
    def __init__(self, scenario: LiveScenario, out: Path | None) -> None:
        briefs, self._threads = list(scenario.briefs.values()), ThreadpoolController()
        self._samplers = {brief.name: Sampler(brief, RUN, 0.0, scenario.library.objects) for brief in briefs}
        self._links, self._sample = VirtualLinks(self._samplers, briefs[0].run.seed), 0
        self.series = Series.in_folder(out, briefs, 0.0, is_simulated=True)

    def now(self) -> float:
        return self._links.now

    def solve(self, scenario: LiveScenario, present: list[str], deadline: float) -> Outcome:
        links, lineup, reports = self._links, Lineup(dict.fromkeys(present, 0)), {}
        self._sample += 1
        # Threaded sums are ordered differently, which would change the last bits.
        with self._threads.limit(limits=1), np.errstate(all="ignore"):
            for name in present:
                sampler = self._samplers[name]
                sampler.call(scenario.briefs[name], deadline, name in scenario.new_starts, links.now)
                sampler.enter(self._sample, lineup, links.now)
                links.wake(name, links.now)
            while True:
                name = links.next_event() or ""
                if name in lineup.holders and name not in reports and (report := self._samplers[name].report):
                    reports[name] = self._samplers[name].for_watcher(report)
                    show_own_error(name, self._samplers[name].error)
                    if (outcome := outcome_of(reports, present)) is not None:
                        return outcome

    def close(self) -> None:
        self.series.close(self.now())
