"""The short path of lockstep does what the general one does."""

import collections

import numpy as np
import pytest
from support import example

import peeropt
from peeropt.protocols.agent.driver import Agent
from peeropt.protocols.agent.timing.plain_rounds import PlainRounds
from peeropt.protocols.wire.messages import HEADER_SIZE


@np.errstate(all="ignore")
def play(scenario, is_short, spoil=lambda frame: [frame]):
    """The agents take turns, each with the next frame from every neighbour that it waits for."""
    agents = {brief.name: Agent(brief, 1, 0.0, {}) for brief in scenario._briefs}
    queues = collections.defaultdict(collections.deque)
    for _ in range(5_000):
        for name, agent in agents.items():
            senders = list(agent.next_senders())
            if not all(queues[sender, name] for sender in senders):
                continue
            frames = [queues[sender, name].popleft() for sender in senders]
            if is_short and senders:
                outgoing = agent.take_round(senders, frames, 0.0)
            else:
                for sender, frame in zip(senders, frames, strict=True):
                    agent.receive(sender, frame, 0.0)
                outgoing = agent.advance(0.0)
            for receiver, frame in outgoing:
                queues[name, receiver].extend(spoil(frame))
        if all(agent.verdict for agent in agents.values()):
            return [
                (a.verdict, a.solver.estimate.x.tobytes(), a.progress, a.trace(0.0).traffic)
                for a in agents.values()
            ]
    raise AssertionError("no verdict")


@pytest.mark.parametrize(
    ("name", "method", "status"),
    [
        ("dispatch", {"name": "admm"}, "converged"),
        ("nonconvex-qp", {"name": "projected-flow"}, "converged"),
        ("block-trap", {"name": "block-gradient"}, "converged"),
        ("one-way-ring", {"name": "push-pull", "step": 9}, "diverged"),
    ],
)
def test_both_paths_agree_to_the_bit(monkeypatch, name, method, status):
    scenario, posts, post = (
        peeropt.load(example(name), {"run.timing": "lockstep", "method": method, "faults": {}}),
        [],
        PlainRounds.post,
    )
    monkeypatch.setattr(PlainRounds, "post", lambda *given: posts.append(1) or post(*given))
    short = play(scenario, is_short=True)
    assert posts
    assert short == play(scenario, is_short=False)
    assert {verdict.status for verdict, *_ in short if verdict} == {status}


@pytest.mark.parametrize("damage", ["not finite", "another run", "a repeat"])
def test_the_short_path_takes_no_bad_message(damage):
    scenario, sent = (
        peeropt.load(example("nonconvex-qp"), {"run.timing": "lockstep", "run.tolerance": 1e-3}),
        iter(range(10**6)),
    )

    def spoil(frame):
        bad = {
            "not finite": frame[:HEADER_SIZE] + np.full(1, np.nan).tobytes() + frame[HEADER_SIZE + 8 :],
            "another run": frame[:16] + b"\7" + frame[17:HEADER_SIZE] + bytes(len(frame) - HEADER_SIZE),
            "a repeat": frame,
        }
        return [bad[damage], frame] if next(sent) % 50 == 49 else [frame]

    clean, spoilt = play(scenario, is_short=False), play(scenario, True, spoil)
    assert [x for _, x, *_ in spoilt] == [x for _, x, *_ in clean]
    assert {verdict.status for verdict, *_ in spoilt if verdict} == {"converged"}
    assert any(progress.messages_rejected for _, _, progress, _ in spoilt) == (damage != "a repeat")
