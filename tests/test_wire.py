"""The codec, and an agent's defence against what is not a message."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import example

import peeropt
from peeropt.protocols import wire
from peeropt.protocols.agent import Agent
from peeropt.protocols.errors import WireError
from peeropt.protocols.messages import Content, Message


def message(payload, run=1):
    return wire.encode(Message(run, Content(3, 2, payload), 0, 0, 0, 1.5, None))


@pytest.mark.parametrize(
    "array", [np.array([0.1, -0.0, 1e-310]), np.arange(6.0).reshape(2, 3).T, np.zeros((0, 4))]
)
def test_arrays_arrive_bit_for_bit(array):
    arrived = wire.decode(message(array), Message).content.payload
    assert (arrived.shape, arrived.tobytes()) == (array.shape, array.tobytes())


def test_another_version_is_refused():
    with pytest.raises(WireError, match="version"):
        wire.decode(bytes([wire.VERSION + 1]) + message(None)[1:], Message)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.integers(0, 70), st.integers(0, 4), st.binary(max_size=4))
def test_a_damaged_message_decodes_or_is_refused(start, length, junk):
    sound = message(np.ones((2, 2)))
    with contextlib.suppress(WireError):
        assert isinstance(wire.decode(sound[:start] + junk + sound[start + length :], Message), Message)


def test_an_agent_drops_and_counts_bad_messages():
    agent = Agent(peeropt.load(example("nonconvex-qp"))._briefs[0], 1, 0.0)
    for data in (b"", b"junk", message(np.full((2, 3), np.nan)), message(np.ones((2, 3)), run=2)):
        agent.receive("b", data, 0.0)
    assert agent.advance(0.0)
    assert (agent.progress.messages_rejected, agent.verdict) == (4, None)
