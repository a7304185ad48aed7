"""The package works when installed away from its checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
import zipfile

import pytest
from support import EXPECTED, ROOT, worst_error
from support.marks import cases

PIP = [sys.executable, "-m", "pip"]


def call(*command, cwd, **variables):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def build(form, checkout):
    """The file that the standard frontend makes of the checkout, which it must do without a warning."""
    tools = checkout.with_name("tools")
    call(*PIP, "install", "--target", tools, "build", cwd=checkout)
    # Setuptools warns of PYTHONDONTWRITEBYTECODE too.
    log = call(
        sys.executable,
        "-m",
        "build",
        f"--{form}",
        cwd=checkout,
        PYTHONPATH=str(tools),
        PYTHONDONTWRITEBYTECODE="",
    )
    assert re.findall(r"^warning:.*|.*Warning:.*", log, re.MULTILINE) == []
    (built,) = (checkout / "dist").iterdir()
    return shutil.move(built, checkout.parent)


def wheel(checkout):
    path = build("wheel", checkout)
    with zipfile.ZipFile(path) as archive:
        assert {name.split("/")[0].split("-")[0] for name in archive.namelist()} == {"peeropt"}
    return path


def sdist(checkout):
    path = build("sdist", checkout)
    with tarfile.open(path) as archive:
        assert [
            member.name for member in archive if member.issym() or "tests" in member.name.split("/")
        ] == []
    return path


def git(checkout):
    call("git", "init", cwd=checkout)
    call("git", "add", ".", cwd=checkout)
    call(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-m",
        "test",
        cwd=checkout,
    )
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("source", cases([wheel, sdist, git], quick=[sdist]))
def test_an_installed_copy_runs_beside_the_users_own_modules(commands, tmp_path, monkeypatch, source):
    # A path to the checkout would stand in for whatever the installed copy lacks.
    monkeypatch.delenv("PYTHONPATH", raising=False)
    checkout, home = tmp_path / "checkout", tmp_path / "home"
    leftovers = shutil.ignore_patterns(".*", "*.egg-info", "build", "dist", "__pycache__")
    shutil.copytree(ROOT, checkout, symlinks=True, ignore=leftovers)
    target = source(checkout)
    venv.create(home, symlinks=True)
    call(*PIP, "--python", home / "bin" / "python", "install", "--no-deps", target, cwd=tmp_path)
    # The dependencies are borrowed. A folder named in a .pth file does not bring its editable installs.
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(checkout)

    for name in ("node", "coordinator", "protocols", "api", "zmq"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    commands.program = [str(home / "bin" / "peeropt")]
    assert commands.run("init", "breast-cancer")[0] == 0
    code, result, error = commands.run("run", "breast-cancer.toml", "--json", "--out", "out")
    assert code == 0, error
    assert commands.run("report", "out")[0] == 0
    assert worst_error(result["agents"], EXPECTED["breast-cancer"]["x"]) < 1e-6

    # The project is on no package index, so a Compose project must bring all that its image is built from.
    code, _, error = commands.run("deploy", "breast-cancer.toml", "--out", "project")
    assert code == 0, error
    image = tmp_path / "project" / "image"
    assert (image / "Dockerfile").read_text() == (ROOT / "deploy" / "Dockerfile").read_text()
    assert {path.relative_to(image) for path in image.rglob("*.py")} == {
        path.relative_to(packages)
        for path in (packages / "peeropt").rglob("*.py")
        if "examples" not in path.relative_to(packages).parts
    }
