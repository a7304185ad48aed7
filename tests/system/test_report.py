"""The report, in a real browser."""

import json
import os
import shutil
import signal

import pytest
from support import ENDLESS, STORED, eventually, example, flags, invoke, quadratic
from support.browser import chromium, visit

import peeropt

ODD_NAMES = ["<script>alert(1)</script>", r"$\oops{$", "</svg><img src=x>", "_北 & {{ 7*7 }}"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def report(folder, *extra):
    return invoke("report", folder, *extra)


def read(browser, folder):
    """The page's text, once it has loaded without an error or a request."""
    assert report(folder).exit_code == 0
    assert visit(browser, folder / "report.html") == ([], [])
    return browser.execute_script("return document.body.textContent")


def count(browser, selector):
    return len(browser.find_elements("css selector", selector))


def agents(names):
    return [{"name": name, "cost": [quadratic([[1]], [-index])]} for index, name in enumerate(names)]


def test_a_good_run_whose_names_and_messages_stay_text(browser, tmp_path):
    peeropt.simulate(peeropt.Scenario(agents=agents(ODD_NAMES), faults={"loss": 0.3}), out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(result | {"warnings": ["<iframe>"]}))
    text = read(browser, tmp_path)
    assert all(
        part in text for part in ("converged", "<iframe>", "lossiest", "30% of messages lost", *ODD_NAMES)
    )
    assert (count(browser, "svg"), count(browser, "script, img, iframe")) == (4, 0)
    drawn = browser.execute_script(
        "return [...document.querySelectorAll('svg text')].map(t => t.textContent)"
    )
    assert set(ODD_NAMES[1:]) <= set(drawn)


def test_a_diverged_run_says_what_to_try(browser, tmp_path):
    result = peeropt.simulate(
        peeropt.load(example("one-way-ring"), {"method": {"name": "push-pull", "step": 9}}), out=tmp_path
    )
    text = read(browser, tmp_path)
    assert result.status == "diverged"
    assert result.message in text
    assert "What to try" in text
    assert "growth" in text
    assert "capped at 1" not in text
    assert "loss, %" not in text


def test_a_run_with_a_restart_while_it_lasts_and_afterwards(browser, commands, tmp_path):
    slow = ENDLESS | {"agents.a.step_ms": 20}
    process = commands.start("run", example("nonconvex-qp"), "--out", "out", *flags(slow))
    os.kill(commands.stepping(process, "out")["b"]["pid"], signal.SIGKILL)
    eventually(lambda: '"restart"' in (tmp_path / "out" / "network.json").read_text(), 60)
    assert "The run is going on" in read(browser, tmp_path / "out")
    process.terminate()
    commands.finish(process)
    assert "interrupted" in read(browser, tmp_path / "out")
    cells = [
        cell.get_attribute("textContent") for cell in browser.find_elements("css selector", "details td")
    ]
    assert cells[cells.index("restart") + 1] == "b"
    assert count(browser, "svg") == 5
    assert "1 (b)" in browser.find_element("css selector", "dl").text


def test_256_agents_make_a_page_of_ordinary_size(browser, tmp_path):
    crowd = agents(f"site{index}" for index in range(256))
    peeropt.simulate(
        peeropt.Scenario(agents=crowd, graph={"shape": "star"}, run={"max_steps": 15}), out=tmp_path
    )
    assert "site255" in read(browser, tmp_path)
    assert browser.execute_script("return document.body.scrollHeight") < 3000
    assert (tmp_path / "report.html").stat().st_size < 2e6


def test_figures_for_a_paper_from_one_agent(tmp_path):
    peeropt.simulate(peeropt.Scenario(agents=agents("a")), out=tmp_path)
    assert report(tmp_path, "--figures", "pdf").exit_code == 0
    figures = {path.name: path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()}
    assert figures == dict.fromkeys(("convergence.pdf", "trajectories.pdf", "time.pdf"), b"%PDF")


def test_a_folder_without_telemetry_and_one_whose_coordinator_was_killed(tmp_path):
    shutil.copytree(STORED / "projected-flow-run", tmp_path, dirs_exist_ok=True)
    assert report(tmp_path).exit_code == 0
    assert "holds no samples" not in (tmp_path / "report.html").read_text()
    (tmp_path / "telemetry.csv").unlink()
    assert report(tmp_path).exit_code == 0
    assert "holds no samples" in (tmp_path / "report.html").read_text()
    status = tmp_path / "status.json"
    status.write_text(json.dumps(json.loads(status.read_text()) | {"status": "running"}))
    os.utime(status, (0, 0))
    assert report(tmp_path).exit_code == 0
    assert "without leaving a result" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("result.json", b'{"format": 1, "status": 3}', "is damaged"),
        ("result.json", b'{"format": 99}', "is of format 99"),
        ("status.json", b"", "is damaged"),
        ("network.json", b'{"format": 1, "links": [{"sender": "x", "receiver": "y"}]}', "is damaged"),
        ("telemetry.csv", b"\xff\xfe\n", "is damaged"),
        ("telemetry.csv", b"format,other\n2,0\n", "is of format 2"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, content, complaint):
    peeropt.simulate(peeropt.Scenario(agents=agents("ab")), out=tmp_path)
    (tmp_path / name).write_bytes(content)
    outcome = report(tmp_path)
    assert outcome.exit_code == 2
    assert f"{name} {complaint}" in outcome.stderr


def test_a_folder_with_no_run(tmp_path):
    for folder, complaint in ((tmp_path, "holds no run"), (tmp_path / "absent", "is not a folder")):
        outcome = report(folder)
        assert outcome.exit_code == 2
        assert complaint in outcome.stderr
