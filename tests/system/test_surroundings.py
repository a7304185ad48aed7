"""Commands in poor surroundings: closed, full and narrow streams, tight limits, full disks, and macOS."""

import json
import os
import shlex
import signal
import subprocess
import sys

import psutil
import pytest
from support import ENDLESS, ROOT, example, flags, invoke, named, quadratic
from support.marks import cases
from support.namespaces import require

import peeropt
from peeropt.local import capacity, processes
from peeropt.machines.keys import folder_name

NAMES = ROOT / "tests" / "stored" / "running" / "names.toml"
PEEROPT = shlex.join([sys.executable, "-P", "-m", "peeropt"])


def shell(script, folder, *before):
    done = subprocess.run(
        [
            *before,
            "sh",
            "-c",
            script.replace("peeropt ", f"{PEEROPT} ").replace("NAMES", shlex.quote(str(NAMES))),
        ],
        cwd=folder,
        env={key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=100,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert "Exception ignored" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize(
    "streams", cases(["<&- >&- 2>&-", "<&-", ">&-", "2>/dev/full"], quick=["<&- >&- 2>&-"])
)
def test_odd_names_and_closed_streams_cost_nothing(tmp_path, streams):
    assert shell(f"peeropt run NAMES --out out {streams}", tmp_path).returncode == 0
    assert json.loads((tmp_path / "out" / "result.json").read_text())["x"] == pytest.approx([-1])
    assert len(list((tmp_path / "out" / "state").glob("*/checkpoint.bin"))) == 3


def test_a_narrow_encoding_spells_names_out(tmp_path):
    done = shell("PYTHONIOENCODING=cp1252 peeropt simulate NAMES", tmp_path)
    assert done.returncode == 0
    assert r"\u041c\u043e" in done.stdout


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(("command", "shown"), [("simulate NAMES --json", '"converged"'), ("methods", "")])
def test_a_full_standard_output_is_an_error_that_keeps_the_result(tmp_path, command, shown):
    done = shell(f"peeropt {command} >/dev/full", tmp_path)
    assert done.returncode == 2
    assert "No space left on device" in done.stderr
    assert shown in done.stderr


@pytest.mark.parametrize(
    ("limit", "command"),
    cases(
        [
            (10, "run NAMES"),
            (10, "node --name a --coordinator 127.0.0.1:1"),
            (10, "coordinator NAMES --bind 127.0.0.1:0"),
            (64, f"run {example('breast-cancer')} --set split.agents=60"),
        ],
        quick=[(10, "run NAMES")],
    ),
)
def test_too_few_files_are_refused_at_once(tmp_path, limit, command):
    done = shell(f"ulimit -n {limit}; peeropt {command}", tmp_path)
    assert done.returncode == 2
    assert f"open files, and the limit is {limit} (ulimit -n)" in done.stderr


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {"pids.max": "20", "pids.current": "9"},
            "need 15 threads, and the control group's pids.max leaves 11",
        ),
        ({"memory.max": "9000000", "memory.stat": "anon 1000\n", "pids.max": "max"}, "GB of memory"),
    ],
)
def test_agents_that_cannot_fit_are_refused_before_any_starts(tmp_path, monkeypatch, files, cause):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(capacity, "_control_groups", lambda: [tmp_path])
    with pytest.raises(peeropt.InputError, match=f"{cause}.*peeropt simulate"):
        peeropt.solve(peeropt.load(NAMES), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_vast_number_of_agents_is_refused_before_their_data_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "_free_threads", lambda: [(32_768, "kernel.pid_max")])
    monkeypatch.setattr(processes, "may_fork", lambda: False)
    cost = 'cost = { kind = "logistic", data = "absent.csv", target = "y" }'
    (tmp_path / "s.toml").write_text(f"[split]\nagents = 100000\n{cost}")
    outcome = invoke("run", tmp_path / "s.toml")
    assert outcome.exit_code == 2
    assert "100,000 agents do not fit" in outcome.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_imports(commands, number):
    commands.program[1:1] = ["-X", "importtime"]
    process = commands.start("run", NAMES, *flags(ENDLESS))
    next(line for line in process.stderr if "numpy" in line)
    process.send_signal(number)
    code, _, error = commands.finish(process)
    assert code == 130
    assert "interrupted" in error


@pytest.mark.root
def test_a_full_disk_leaves_nothing_half_written_and_fails_the_run(tmp_path):
    require("unshare", "mount")
    script = f"""
        mkdir disk && mount -t tmpfs -o size=12k tmpfs disk || exit
        peeropt keys NAMES --out disk; echo "keys $? $(ls -A disk)"
        peeropt init breast-cancer --out disk; echo "init $? $(find disk -type f)"
        peeropt run {example("breast-cancer")} --out disk/run --json >printed; echo "run $?"
        find disk -type f -empty ! -name .lock -o -name '*.part' -o -name result.json -path 'disk/run/r*'
    """
    done = shell(script, tmp_path, "unshare", "--mount")
    assert done.stdout.split() == ["keys", "2", "init", "2", "run", "2"]
    assert "result.json: No space left on device" in done.stderr
    assert json.loads((tmp_path / "printed").read_text())["status"] == "converged"


def test_on_macos_every_agent_is_a_fresh_process(monkeypatch):
    def cost(x):
        assert "fresh_node" in psutil.Process().cmdline()[-1]
        return x @ x / 2, x

    scenario = peeropt.Scenario(agents=named({"cost": {"kind": "python", "ref": cost}}, quadratic(1, [-2])))
    monkeypatch.setattr(sys, "platform", "darwin")
    result = peeropt.solve(scenario)
    assert (result.status, result.x) == ("converged", pytest.approx([1]))
    assert not any(psutil.pid_exists(agent.pid) for agent in result.agents.values())


@pytest.mark.parametrize(
    "name", ["St.\u00a0Mary", "東京\u3000病院", "👩\u200d⚕️", "می\u200cخانه", "Klini\u00adkum"]
)
def test_a_name_may_have_any_space_or_joiner(name):
    agents = [{"name": name, "variables": {name: 1}, "cost": quadratic(1, [1])}]
    assert peeropt.Scenario(kind="partitioned", agents=agents).names == [name]


@pytest.mark.parametrize("name", ["", "\u3000\u200d", "a\nb", "a\x1b[2J", "a\u202eb", "a\u2028b", "x" * 101])
def test_but_nothing_that_would_spoil_the_output(name):
    with pytest.raises(peeropt.InputError, match="printable characters"):
        peeropt.Scenario(agents=[{"name": name, "cost": quadratic([[1]])}])


def test_long_names_get_folders_of_their_own(tmp_path):
    for name in ("東" * 99 + "a", "東" * 99 + "b", "/" * 100, "東" * 85):
        (tmp_path / folder_name(name)).mkdir()
    assert (tmp_path / ("東" * 85)).is_dir()
