"""The short path of lockstep does what the general one does."""

import collections
import math

import numpy as np
import pytest
from support import example

import peeropt
from peeropt.protocols.agent.driver import Agent
from peeropt.protocols.agent.solver import Solver
from peeropt.protocols.wire.messages import HEADER_SIZE, unpack

ECHO = slice(HEADER_SIZE - 8, HEADER_SIZE)


def gist(frame):
    """The short path measures no round trips."""
    return frame[: ECHO.start] + frame[ECHO.stop :]


def books(agent):
    return agent.verdict, agent.solver.estimate.x.tobytes(), agent.progress, agent.trace(0.0).traffic


@np.errstate(all="ignore")
def play(scenario):
    """By the general path: for each agent its books, and the frames to and from each neighbour."""
    agents = {brief.name: Agent(brief, 1, 0.0, {}) for brief in scenario._briefs}
    queues, sent = collections.defaultdict(collections.deque), collections.defaultdict(list)
    for _ in range(5_000):
        for name, agent in agents.items():
            senders = list(agent.next_senders())
            if not all(queues[sender, name] for sender in senders):
                continue
            for sender in senders:
                agent.receive(sender, queues[sender, name].popleft(), 0.0)
            for receiver, frame in agent.advance(0.0):
                queues[name, receiver].append(frame)
                sent[name, receiver].append(frame)
        if all(agent.verdict for agent in agents.values()):
            return {name: books(agent) for name, agent in agents.items()}, sent
    raise AssertionError("no verdict")


class Replay:
    """One agent by the short path, hearing what its neighbours said in `play`."""

    def __init__(self, brief, sent, spoil=lambda frame: [frame]):
        self.agent, self._place = Agent(brief, 1, 0.0, {}), brief.place
        self._queues = {
            sender: collections.deque(each for frame in sent[sender, brief.name] for each in spoil(frame))
            for sender in brief.place.hears
        }
        self.said, self.swaps = collections.defaultdict(list), 0

    @np.errstate(all="ignore")
    def run(self, swaps=math.inf):
        """After so many swaps, the neighbours fall silent."""
        self._most_swaps = swaps
        self._post(self.agent.advance(0.0))
        while self.agent.verdict is None and self.swaps < swaps:
            senders = list(self.agent.next_senders())
            self._post(self.agent.take_rounds(senders, self._next(senders), 0.0, self._swap, math.inf))
        return self

    def _next(self, senders):
        return [self._queues[sender].popleft() for sender in senders]

    def _post(self, outgoing):
        for receiver, frame in outgoing:
            self.said[receiver].append(frame)

    def _swap(self, messages):
        self.swaps += 1
        self._post(zip(self._place.tells, messages, strict=True))
        return self._next(self._place.hears) if self.swaps < self._most_swaps else [], 0.0


def in_lockstep(name, changes):
    return peeropt.load(example(name), {"run.timing": "lockstep", "faults": {}} | changes)


@pytest.mark.parametrize(
    ("name", "changes", "status"),
    [
        ("dispatch", {"method": {"name": "admm"}}, "converged"),
        ("nonconvex-qp", {"method": {"name": "projected-flow"}}, "converged"),
        ("nonconvex-qp", {"method": {"name": "projected-flow"}, "run.max_steps": 37}, "limit"),
        ("block-trap", {"method": {"name": "block-gradient"}}, "converged"),
        ("one-way-ring", {"method": {"name": "push-pull", "step": 9}}, "diverged"),
        ("one-way-ring", {"method": {"name": "push-pull", "step": 1e9}}, "diverged"),
    ],
)
def test_both_paths_agree_to_the_bit(name, changes, status):
    scenario = in_lockstep(name, changes)
    expected, sent = play(scenario)
    for brief in scenario._briefs:
        replay = Replay(brief, sent).run()
        assert replay.swaps
        assert replay.agent.verdict.status == status
        assert books(replay.agent) == expected[brief.name]
        for receiver in brief.place.tells:
            assert list(map(gist, replay.said[receiver])) == list(map(gist, sent[brief.name, receiver]))


@pytest.mark.parametrize("damage", ["not finite", "another run", "a repeat"])
def test_the_short_path_takes_no_bad_message(damage):
    scenario, count = in_lockstep("nonconvex-qp", {"run.tolerance": 1e-3}), iter(range(10**6))

    def spoil(frame):
        bad = {
            "not finite": frame[:HEADER_SIZE] + np.full(1, np.nan).tobytes() + frame[HEADER_SIZE + 8 :],
            "another run": frame[:16] + b"\7" + frame[17:HEADER_SIZE] + bytes(len(frame) - HEADER_SIZE),
            "a repeat": frame,
        }
        return [bad[damage], frame] if next(count) % 23 == 22 else [frame]

    expected, sent = play(scenario)
    agents = [Replay(brief, sent, spoil).run().agent for brief in scenario._briefs]
    assert [books(agent)[:2] for agent in agents] == [each[:2] for each in expected.values()]
    assert {agent.verdict.status for agent in agents} == {"converged"}
    assert any(agent.progress.messages_rejected for agent in agents) == (damage != "a repeat")


@pytest.mark.parametrize(
    ("name", "method"), [("nonconvex-qp", "projected-flow"), ("one-way-ring", "push-pull")]
)
def test_rounds_of_a_streak_can_be_repeated(name, method):
    scenario = in_lockstep(name, {"method": {"name": method}, "run.max_steps": 200})
    replay = Replay(scenario._briefs[1], play(scenario)[1]).run(swaps=60)
    repeated = replay.agent.advance(1.0)
    assert len(repeated) >= len(replay.said)
    for receiver, frame in repeated:
        again = unpack(frame).content
        (first,) = [
            content
            for content in (unpack(each).content for each in replay.said[receiver])
            if content.number == again.number
        ]
        assert (again.steps, again.payload.tobytes()) == (first.steps, first.payload.tobytes())


def test_an_error_in_a_streak_ends_the_run(monkeypatch):
    scenario, step = in_lockstep("nonconvex-qp", {"run.max_steps": 200}), Solver.step
    sent = play(scenario)[1]
    monkeypatch.setattr(
        Solver,
        "step",
        lambda self, news=None: {}["z"] if news is not None and self.steps > 50 else step(self, news),
    )
    agent = Replay(scenario._briefs[1], sent).run().agent
    assert agent.verdict.status == "agent-lost"
    assert "KeyError: 'z'" in agent.verdict.message
    assert agent.progress.steps == agent.solver.steps
