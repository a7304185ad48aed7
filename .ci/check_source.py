"""Check the import directions and the types of the source, laid out as it is installed.

mypy cannot follow the folder mapping in pyproject.toml, so it gets a tree of symlinks.
"""

import ast
import importlib.util
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CONFIG = ROOT / "pyproject.toml"

MAY_IMPORT = {
    "protocols": {"protocols"},
    "node": {"node", "protocols"},
    "coordinator": {"coordinator", "protocols"},
}
SOCKETS_CLOCKS_AND_FILES = {"zmq", "socket", "time", "datetime", "os", "pathlib", "subprocess", "threading"}


def sources() -> Iterator[tuple[Path, Path]]:
    """Each source file, and its path once installed."""
    for package, folder in tomllib.loads(CONFIG.read_text())["tool"]["setuptools"]["package-dir"].items():
        # Of the examples, only the scenarios are installed.
        for source in sorted((ROOT / folder).rglob("__init__.py" if folder == "examples" else "*.py")):
            yield source, Path(*package.split("."), source.relative_to(ROOT / folder))


def imports(source: Path, package: str) -> Iterator[list[str]]:
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def wrong_imports() -> Iterator[str]:
    for source, installed in sources():
        layer = installed.parts[1]
        for name in imports(source, ".".join(installed.parent.parts)) if layer in MAY_IMPORT else ():
            upward = name[0] == "peeropt" and (len(name) < 2 or name[1] not in MAY_IMPORT[layer])
            if upward or (layer == "protocols" and name[0] in SOCKETS_CLOCKS_AND_FILES):
                yield f"{source.relative_to(ROOT)}: {layer}/ may not import {'.'.join(name)}"


def check_types() -> int:
    with tempfile.TemporaryDirectory() as tree:
        for source, installed in sources():
            (tree / installed).parent.mkdir(parents=True, exist_ok=True)
            (tree / installed).symlink_to(source)
        options = ["--config-file", str(CONFIG), "--cache-dir", str(ROOT / ".mypy_cache")]
        return subprocess.run([sys.executable, "-m", "mypy", *options, "-p", "peeropt"], cwd=tree).returncode


if __name__ == "__main__":
    problems = list(wrong_imports())
    print("\n".join(problems) or "Import directions hold.", flush=True)
    sys.exit(check_types() or bool(problems))
