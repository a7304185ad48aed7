"""The commands that a new user meets first: help, init and methods."""

import json
import re
import subprocess
import sys

import pytest
from support import EXAMPLES, invoke

import peeropt
from peeropt.cli import COMMANDS
from peeropt.protocols.methods import METHODS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert f"Example: peeropt {command}" in invoke(command, "--help").stdout


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_every_example_is_listed_and_loads_with_its_optional_settings_too(name, tmp_path):
    assert re.search(rf"^{name} +\w", invoke("init").stdout, re.MULTILINE)
    assert invoke("init", name, "--out", tmp_path).exit_code == 0
    path = tmp_path / f"{name}.toml"
    names = peeropt.load(path).names
    path.write_text(re.sub(r"^# (?=\[\w+\]$|\w+ = )", "", path.read_text(), flags=re.MULTILINE))
    assert peeropt.load(path).names == names


@pytest.mark.parametrize("clash", ["breast-cancer.toml", "data/breast_cancer.csv"])
def test_init_overwrites_nothing(clash, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / clash).write_text("mine")
    outcome = invoke("init", "breast-cancer", "--out", tmp_path)
    assert outcome.exit_code == 2
    assert "exists already" in outcome.stderr
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["mine"]


def test_an_unknown_example_lists_the_known_ones(tmp_path):
    outcome = invoke("init", "../pyproject", "--out", tmp_path)
    assert outcome.exit_code == 2
    assert "dispatch" in outcome.stderr


def test_methods_lists_them_all_within_80_columns():
    listed, text = json.loads(invoke("methods", "--json").stdout)["methods"], invoke("methods").stdout
    assert list(listed) == list(METHODS) == re.findall(r"^(\S+):", text, re.MULTILINE)
    assert "one-way links" in listed["push-pull"]["handles"]
    assert "one-way links" not in listed["admm"]["handles"]
    assert max(map(len, text.splitlines())) <= 80


def test_a_mistyped_command_is_answered_with_the_nearest():
    done = subprocess.run(
        [sys.executable, "-P", "-m", "peeropt", "rum"], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 2
    assert "No such command 'rum'" in done.stderr
    assert "'run'" in done.stderr


def test_the_launcher_leaves_the_agents_code_to_the_fork_server():
    """The two import at the same time, so each module in common is time lost."""
    code = "import sys, peeropt.cli.run, peeropt.local.launcher, peeropt.cli.conclusion; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-P", "-c", code], text=True, timeout=60).split()
    assert "peeropt.coordinator.server" in modules
    assert not {"peeropt.protocols.agent.driver", "scipy", "matplotlib"} & set(modules)
