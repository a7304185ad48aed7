"""Parties of different releases tell each other so."""

import pytest
import zmq
from support import example, free_port
from support.cluster import Cluster

import peeropt
from peeropt.protocols.agent.driver import Agent, sign_of_life
from peeropt.protocols.wire import codec, control


@pytest.fixture
def context():
    made = zmq.Context()
    yield made
    made.destroy(0)


def in_version(version, value):
    return bytes([version]) + codec.encode(value)[1:]


def test_the_coordinator_answers_a_node_in_its_own_version_and_says_so_itself(commands, context):
    cluster = Cluster(commands, example("nonconvex-qp"), keys=False)
    coordinator, node = cluster.coordinator(), context.socket(zmq.DEALER)
    node.connect(f"tcp://{cluster.address}")
    for version in (1, codec.VERSION + 1):
        node.send(in_version(version, ["a hello of another layout"]))
        assert node.poll(60_000)
        answer = node.recv()
        assert answer[0] == version
        refusal = codec.decode(bytes([codec.VERSION]) + answer[1:], control.FromCoordinator).body
        assert f"speaks version {version} of the wire protocol, not version {codec.VERSION}" in refusal.reason
    coordinator.terminate()
    assert "Refused a node at 127.0.0.1: it speaks version 1" in commands.finish(coordinator)[2]


def test_a_node_names_both_versions_to_an_older_coordinator(commands, context):
    address, older = f"127.0.0.1:{free_port()}", context.socket(zmq.ROUTER)
    older.bind(f"tcp://{address}")
    node = commands.start("node", "--coordinator", address, "--name", "a")
    assert older.poll(60_000)
    older.send_multipart([older.recv(), in_version(2, control.FromCoordinator(control.Refusal("what?")))])
    code, _, error = commands.finish(node)
    assert code == 2
    assert "version 2 of the wire protocol" in error
    assert "install the same release" in error


def test_a_neighbour_of_another_version_is_lost_for_that_reason():
    agent = Agent(peeropt.load(example("nonconvex-qp"))._briefs[0], 1, 0.0, {})
    message = sign_of_life(1, "a", is_at_work=True)
    agent.receive("b", message[:8] + b"\2" + message[9:], 29.0)
    agent.receive("c", message, 29.0)
    agent.advance(31.0)
    assert agent.verdict.status == "agent-lost"
    assert "'b' is lost: it speaks version 2" in agent.verdict.message
