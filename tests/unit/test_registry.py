"""A coordinator that has just started cannot know whether a live network is already running."""

import pytest

import peeropt
from peeropt.coordinator.control_socket import Incoming
from peeropt.coordinator.registry import Registry
from peeropt.protocols.live.seats import Seat
from peeropt.protocols.setup.roster import live_briefs
from peeropt.protocols.wire import control

EARLIER_RUN, DIGEST = 77, "scenario"


class Hub:
    """A registry, and what stands for its socket."""

    opened_at = 0.0

    def __init__(self, absent):
        agents = [{"name": name, "uses": [1], "cost": {"kind": "quadratic", "Q": 1}} for name in "abc"]
        scenario = peeropt.Scenario(kind="coupled", agents=agents, coupling={"total": [6]})
        self.registry = Registry(live_briefs(scenario._plan)[0], self, DIGEST, absent=absent)
        self.last_to = {}

    def send(self, route, body):
        self.last_to[route.decode()] = body

    def hears(self, name, body, now):
        self.registry.handle(Incoming(name.encode(), "127.0.0.1", control.FromNode(name, 1, body)), now)
        return self.last_to.get(name)


NEWCOMER = control.Hello(1, None, 1, None, 0, "", is_running=False, is_live=True)
RUNNING = control.Hello(1, None, 1, None, EARLIER_RUN, DIGEST, is_running=True, is_live=True)


@pytest.mark.parametrize("absent", ["", "bc"])
def test_a_newcomer_that_gets_in_before_the_running_nodes_is_sent_to_them(absent):
    hub, seats = Hub(absent), (Seat("b"), Seat("c"))
    # Names here would release its program, whose first call would then miss the next sample.
    assert hub.hears("a", NEWCOMER, 0.1) == control.Waiting([], 0)
    for name in "bc":
        hub.hears(name, RUNNING, 0.3)
        hub.hears(name, control.Samples([], seats), 0.5)
    assignment = hub.hears("a", NEWCOMER, 0.6)
    assert (assignment.run, assignment.is_late, assignment.seats) == (EARLIER_RUN, True, seats)


def test_with_no_running_node_the_network_starts_without_the_absent():
    hub = Hub("c")
    assert hub.hears("a", NEWCOMER, 3) == control.Waiting(["b"], 0)
    assert hub.hears("b", NEWCOMER, 3).seats == (Seat("a"), Seat("b"))


def test_a_whole_roster_starts_at_once():
    hub = Hub("c")
    for name in "abc":
        hub.hears(name, NEWCOMER, 0.1)
    assert [hub.last_to[name].is_late for name in "abc"] == [False] * 3


def test_a_start_that_was_held_back_needs_no_further_hello():
    """Or else the coordinator would wait for ever, if its nodes had left meanwhile."""
    hub = Hub("bc")
    hub.hears("a", NEWCOMER, 0.1)
    hub.registry.tend(1)
    assert hub.last_to["a"] == control.Waiting([], 0)
    hub.registry.tend(3)
    assert hub.last_to["a"].seats == (Seat("a"),)
