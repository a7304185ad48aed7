"""Nodes of a live network in virtual time, whose programs change their data, pause, leave, die and come back.

Agent i wants x near a target of its own, new at each call, and all x add up to a total. So the answer has a
closed form, and differs for any other version of anyone's data.
"""

import math
import random
import sys
from dataclasses import dataclass

import click
import numpy as np
from msgspec import structs

import peeropt
from peeropt.live.simulation import VirtualLinks
from peeropt.protocols.live.member import Member
from peeropt.protocols.live.seats import Seat, merged
from peeropt.protocols.problems.terms import Quadratic
from peeropt.protocols.setup.roster import live_briefs
from support import batches
from support.batches import FALSE, HUNG, RIGHT, UNFINISHED, Outcome

TOTAL, PERIOD, RUN = 3.0, 2.0, 1 << 62
# Newcomers that are out of step find their place one link after another, in about two samples each.
STORMY_TICKS, CALM_TICKS = 12, 12


@dataclass
class Program:
    member: Member
    is_original: bool
    owed: int = 0
    """Calls that are due, and wait for the one before."""
    calls: int = 0
    target: float | None = None
    """Of the call that is under way."""
    is_closing: bool = False


class Trial:
    def __init__(self, seed):
        self._random = rng = random.Random(seed)
        self._seed, self._names = seed, [f"n{k}" for k in range(rng.randint(2, 5))]
        shape, method = (
            rng.choice(["complete", "ring", "star", "line"]),
            rng.choice(["auto", "auto", "auto", "admm"]),
        )
        faults = {
            "loss": rng.choice([0, 0.1, 0.3]),
            "duplicate": rng.choice([0, 0.2]),
            "delay_ms": [0, rng.choice([0, 3])],
        }
        agents = [
            {"name": name, "uses": [1], "cost": {"kind": "quadratic", "Q": 1, "q": [1]}}
            for name in self._names
        ]
        scenario = peeropt.Scenario(
            kind="coupled",
            agents=agents,
            coupling={"total": [TOTAL]},
            graph={"shape": shape, "directed": shape == "ring" and method == "auto" and rng.random() < 0.3},
            faults=faults,
            method={"name": method},
            run={"seed": seed, "timing": rng.choice(["async", "async", "lockstep"])},
        )
        self._briefs = {brief.name: brief for brief in live_briefs(scenario._plan)[0]}
        self.group, self.label = f"{shape}, {method}", f"{len(agents)} agents, {faults}"
        self._members, self._programs, self._given, self._endings = {}, {}, {}, []
        self.converged, self.falsehoods = 0, []
        self._links = VirtualLinks(self._members, seed)

    def run(self):
        with np.errstate(all="ignore"):
            first = [name for name in self._names if name == "n0" or self._random.random() < 0.8]
            self._seats = merged(map(Seat, first))
            for name in first:
                self._start(name, 0)
            for _ in range(STORMY_TICKS):
                self._tick(is_stormy=True)
            for _ in range(CALM_TICKS):
                for name in self._names:
                    if name not in self._programs:
                        self._start(name, 1 + self._random.getrandbits(60))
                self._endings.clear()
                self._tick(is_stormy=False)
            self._wait(self._links.now + 60)
        return self._grade()

    def _start(self, name, holder):
        member = Member(self._briefs[name], RUN, self._links.now, {}, self._seats, holder)
        self._members[name], self._programs[name] = member, Program(member, not holder)
        self._links.wake(name, 0)

    def _tick(self, is_stormy):
        rng, began = self._random, self._links.now
        self._seconds = rng.choice([0.002, 0.01, 0.05, 1.5, 1.5]) if is_stormy else 0.95 * PERIOD
        events = [(rng.choice([0, 0.001, 0.02]) * rng.random(), "call", name) for name in self._names]
        if is_stormy:
            for _ in range(rng.randrange(3)):
                moment = rng.choice([0.005, 0.03, PERIOD]) * rng.random()
                events.append(
                    (
                        moment,
                        rng.choice(["kill", "close", "start", "start", "start"]),
                        rng.choice(self._names),
                    )
                )
        for moment, event, name in sorted(events):
            self._wait(began + moment)
            program = self._programs.get(name)
            if program is None:
                if event == "start":
                    self._start(name, 1 + rng.getrandbits(60))
            elif event == "kill":
                del self._programs[name], self._members[name]
            elif event == "close":
                program.is_closing = True
                self._go_on(name)
            elif event == "call":
                # A program that pauses makes up for it later. A newcomer has nothing to make up for.
                program.owed = program.owed + 1 if program.member._is_in_step else 1
                if not (is_stormy and rng.random() < 0.1):
                    self._go_on(name)
        self._wait(began + PERIOD)

    def _wait(self, until):
        while (name := self._links.next_event(until)) is not None:
            if (program := self._programs.get(name)) is None:
                continue
            member = program.member
            # The coordinator, as far as it passes seats on to a newcomer.
            self._seats = (
                merged([*self._seats, *member.seats]) if member.seats != self._seats else self._seats
            )
            if program.target is not None and member._has_entered:
                self._given[name, member.lineup.holders.get(name), member.sample] = program.target
            if program.target is not None and member.report is not None:
                self._note(name, program)
                self._go_on(name)
            elif program.is_closing and program.target is None and member.has_told_all:
                del self._programs[name], self._members[name]

    def _go_on(self, name):
        program, now = self._programs[name], self._links.now
        if program.target is not None:
            return
        if program.is_closing:
            program.member.be_present(False, now)
        elif program.owed:
            program.owed, program.calls, program.target = (
                program.owed - 1,
                program.calls + 1,
                self._random.random(),
            )
            brief = self._briefs[name]
            terms = [Quadratic(np.eye(1), np.array([-program.target]))]
            brief = structs.replace(brief, problem=structs.replace(brief.problem, terms=terms))
            program.member.solve(brief, now + self._seconds, False, 0, now)
        self._links.wake(name, now)

    def _note(self, name, program):
        member, target, program.target = program.member, program.target, None
        self._endings.append((name, member.report.verdict, len(member.present)))
        if member.report.verdict.status != "converged":
            return
        self.converged += 1
        targets = [
            self._given.get((*each, member.sample), math.nan) for each in member.lineup.holders.items()
        ]
        expected = target + (TOTAL - sum(targets)) / len(targets)
        if not abs(member.report.x[0] - expected) < 1e-6:
            self.falsehoods += [f"sample {member.sample} at {name}: {member.report.x[0]} for {expected}"]
        if program.is_original and member.sample != program.calls:
            self.falsehoods += [f"call {program.calls} at {name} has got sample {member.sample}"]

    def _grade(self):
        if self.falsehoods:
            return Outcome(FALSE, self.falsehoods[0])
        if waiting := [name for name, program in self._programs.items() if program.target is not None]:
            return Outcome(HUNG, f"{waiting} never returned")
        expected = [(name, "converged", len(self._names)) for name in self._names]
        if sorted((name, verdict.status, count) for name, verdict, count in self._endings) != expected:
            return Outcome(UNFINISHED, str([(name, verdict.message) for name, verdict, _ in self._endings]))
        return Outcome(RIGHT, notes=("converged calls",) * self.converged)


@click.command()
@batches.options(count=1_000)
def main(**options):
    """Run live networks through seeded changes, joins, kills and loss. Fails unless every one ends
    rightly."""
    tally = batches.run_batch(Trial, **options)
    sys.exit(any(grade != RIGHT for grades in tally.values() for grade in +grades))


if __name__ == "__main__":
    main()
