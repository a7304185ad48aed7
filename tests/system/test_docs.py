"""The manual's examples really run, and its links lead somewhere.

A block that follows "... `name`:" is saved as that file. Other `sh` blocks are run, and every line
of a `text` block must be in the output of the one before it. Other `python` blocks run as one script,
and a comment after a `print` is what it must show. A `py` block is a fragment, and is not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, free_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNABLE = ["README.md", "docs/python.md", "docs/watching.md", "docs/stopping.md", "docs/live.md"]
RUNNABLE += [str(page.relative_to(ROOT)) for page in PAGES if page.parent.name == "tutorials"]
BLOCK = re.compile(r"(?:`(?P<file>[\w.]+)`:\n\n)?```(?P<language>\w+)\n(?P<body>.*?)```", re.DOTALL)


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_examples_run(page, tmp_path):
    output, script = "", ""
    for file, language, body in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if file:
            (tmp_path / file).write_text(body)
        # .ci/run calls the make commands itself.
        elif language == "sh" and not body.startswith("make "):
            output = run(["sh", "-ec", body.replace(":7613", f":{free_port()}")], tmp_path)
        elif language == "text":
            assert [line for line in body.splitlines() if line not in output] == [], output
        elif language == "python":
            script += body
    if script:
        output += run([sys.executable, "-c", script], tmp_path)
        assert [shown for shown in re.findall(r"print\(.*  # (.*)", script) if shown not in output] == [], (
            output
        )
    assert output


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
