"""The user's code at its worst: native calls that stop every Python thread, and errors."""

import ctypes
import signal

import pytest
from support import ENDLESS, invoke, named, quadratic
from support.cluster import Cluster
from support.marks import SLOW

import peeropt

NATIVE = """
import ctypes, itertools
calls = itertools.count()
def cost(x):
    if next(calls) == 20:
        ctypes.PyDLL(None).sleep(7)
    return x @ x / 2 - x[0], x - 1
"""
FAULTY = """
def look_up(table):
    return table["z"]

def cost(x):
    return look_up({})

class Step:
    def __init__(self):
        look_up({})
"""
OWN = 'start = [0]\ncost = { kind = "python", ref = "mine:cost" }\n'
NAMES = '[[agents]]\nname = "a"\n[[agents]]\nname = "b"\n'


def test_a_native_call_that_holds_the_gil_is_waited_for_even_by_a_busy_neighbour():
    calls = []

    def cost(x):
        calls.append(x)
        if len(calls) == 20:
            ctypes.PyDLL(None).sleep(5)
        return x @ x / 2, x

    native = {"cost": {"kind": "python", "ref": cost, "size": 1}}
    agents = named(native, native, quadratic(1, [-3]))
    result = peeropt.solve(peeropt.Scenario(agents=agents, run={"lost_after": 2}))
    assert (result.status, result.x) == ("converged", pytest.approx([1]))
    assert result.agents["a"].compute_seconds > 4


@SLOW
@pytest.mark.parametrize("busy", ["a", "b", "ab"])
def test_so_it_is_at_either_end_of_an_outbound_link_and_by_the_coordinator(commands, tmp_path, busy):
    (tmp_path / "mine.py").write_text(NATIVE)
    (tmp_path / "own.toml").write_text(OWN)
    (tmp_path / "s.toml").write_text(NAMES)
    cluster = Cluster(commands, "s.toml", {"run.lost_after": 2})
    for name in "ab":
        cluster.node(name, *["--agent", "own.toml"] * (name in busy), *["--outbound-only"] * (name == "b"))
    _, result, _ = commands.finish(cluster.coordinator())
    assert (result["status"], result["x"]) == ("converged", pytest.approx([1]))
    assert all(result["agents"][name]["compute_seconds"] > 6 for name in busy)


@SLOW
@pytest.mark.parametrize("frozen", ["b", "ab"])
def test_a_frozen_process_is_still_lost_in_time(commands, tmp_path, frozen):
    (tmp_path / "s.toml").write_text(NAMES + 'cost = { kind = "quadratic", Q = [[1]] }\nstep_ms = 20')
    cluster = Cluster(commands, "s.toml", ENDLESS | {"run.lost_after": 2}, keys=False)
    coordinator, nodes = (
        cluster.coordinator(),
        {"a": cluster.node("a"), "b": cluster.node("b", "--outbound-only")},
    )
    commands.stepping(coordinator, "out", steps=50)
    for name in frozen:
        nodes[name].send_signal(signal.SIGSTOP)
    # A busy process would get a minute.
    assert commands.finish(coordinator, 25)[1]["status"] == "agent-lost"


def test_so_is_a_live_one_whose_messages_are_all_dropped():
    agents = named(quadratic([[1]]), quadratic([[1]]))
    result = peeropt.solve(peeropt.Scenario(agents=agents, run={"lost_after": 2}, faults={"loss": 1}))
    assert result.status == "agent-lost"
    assert result.seconds < 30, "a busy neighbour gets a minute"


def assert_traceback(text):
    assert text.count("in your code") == 1
    assert 'mine.py", line 3, in look_up' in text
    assert 'return table["z"]' in text
    assert "driver.py" not in text


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_an_error_shows_the_traceback_of_ones_own_code_once(commands, tmp_path, command):
    (tmp_path / "mine.py").write_text(FAULTY)
    (tmp_path / "s.toml").write_text("".join(f'[[agents]]\nname = "{name}"\n{OWN}' for name in "ab"))
    code, result, error = commands.run(command, "s.toml", "--json")
    assert (code, result["status"]) == (1, "agent-lost")
    assert result["message"].endswith("KeyError: 'z'")
    assert_traceback(error)


@SLOW
def test_the_traceback_stays_on_the_nodes_machine(commands, tmp_path):
    (tmp_path / "mine.py").write_text(FAULTY)
    (tmp_path / "own.toml").write_text(OWN)
    (tmp_path / "s.toml").write_text(NAMES)
    cluster = Cluster(commands, "s.toml", keys=False)
    a, b = cluster.node("a", "--agent", "own.toml"), cluster.node("b")
    elsewhere = str([commands.finish(cluster.coordinator()), commands.finish(b)])
    assert_traceback(commands.finish(a)[2])
    assert "KeyError" in elsewhere
    assert "mine.py" not in elsewhere


def test_an_error_in_ones_own_method(capsys):
    class Faulty(peeropt.Method):
        name = "faulty-step"

        def start(self):
            return self.agent.start

        def message(self, state, to):
            return state

        def step(self, state, heard):
            return heard["nobody"]

    peeropt.register_method(Faulty)
    scenario = peeropt.Scenario(
        agents=named(quadratic([[1]], [1]), quadratic([[1]])), method={"name": Faulty.name}
    )
    assert peeropt.simulate(scenario).status == "agent-lost"
    assert 'return heard["nobody"]' in capsys.readouterr().err


@pytest.mark.parametrize(("ending", "name"), [("look_up({})", "cost"), ("", "Step")])
def test_an_error_while_the_code_loads(tmp_path, ending, name):
    (tmp_path / "mine.py").write_text(FAULTY + ending)
    (tmp_path / "s.toml").write_text(NAMES + OWN.replace(":cost", f":{name}"))
    outcome = invoke("simulate", tmp_path / "s.toml")
    assert outcome.exit_code == 2
    assert 'mine.py", line 3, in look_up' in outcome.stderr
    assert "importlib" not in outcome.stderr
