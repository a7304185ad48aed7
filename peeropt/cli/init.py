"""The `peeropt init` command: a shipped example, copied out with its data."""

import contextlib
import tempfile
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

from ..protocols.errors import InputError
from .options import path_option
from .summary import wrap

_MAIN = "main.py"
_OPTIONAL_TABLES = {
    "method": ['name = "auto"            # `peeropt methods` lists them'],
    "run": [
        'timing = "async"         # or "lockstep", which repeats to the last bit',
        "tolerance = 1e-8         # the relative error at which the run has converged",
        "max_seconds = 60",
    ],
    "faults": [
        "loss = 0.3               # the chance that a message is dropped on purpose",
        "delay_ms = [0, 5]",
    ],
}


@click.command()
@click.argument("name", required=False)
@path_option("--out", "DIR", "Where to write.  [default: the current folder]")
def init(name: str | None, out: Path | None) -> None:
    """Write the example NAME to start from: a scenario with its data, or a program.

    Without NAME, list the examples. No file is ever overwritten.

    Example: peeropt init dispatch
    """
    examples = _examples()
    if name is None:
        for each, path in examples.items():
            click.echo(wrap(f"{each:<20} {_description(path)}", 21))
        return
    source = examples.get(name.removesuffix(".toml"))
    if source is None:
        raise InputError(f"there is no example named {name!r}. These exist: {', '.join(examples)}.")
    folder = out or Path()
    if source.suffix == ".py":
        return _write_program(source.parent, folder)
    text = source.read_text("utf-8")
    document, target = tomllib.loads(text), folder / source.name
    contents = {target: (text + _guide(document)).encode()}
    contents |= {folder / data: (source.parent / data).read_bytes() for data in _data_files(document)}
    for path in _write_new(contents, target):
        click.echo(f"Wrote {path}")
    click.echo(f"Next: peeropt run {target}")


def _write_program(source: Path, folder: Path) -> None:
    """An example that is a script comes with its whole folder, and with an image if it has a Compose file."""
    contents = {folder / path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
    shown = list(contents)
    if (source / "compose.yaml").exists():
        from ..deployment.image import write_build_context

        with tempfile.TemporaryDirectory() as image:
            write_build_context(Path(image))
            made = (path for path in Path(image).rglob("*") if path.is_file())
            contents |= {folder / "image" / path.relative_to(image): path.read_bytes() for path in made}
        shown.append(folder / "image")
    _write_new(contents, folder / _MAIN)
    for path in shown:
        click.echo(f"Wrote {path}")
    click.echo(f"Next: python {folder / _MAIN}")


def _examples() -> dict[str, Path]:
    folder = Path(str(files("peeropt")), "examples")
    paths = sorted(folder.glob("*.toml"))
    if not paths:
        raise InputError("this copy of peeropt came without its examples, as its Docker image does")
    return {path.stem: path for path in paths} | {p.parent.name: p for p in sorted(folder.glob(f"*/{_MAIN}"))}


def _description(path: Path) -> str:
    """The first sentence of the opening comment, or the docstring."""
    text = path.read_text("utf-8")
    if path.suffix == ".py":
        return text.split('"""')[1]
    comment = " ".join(line[1:].strip() for line in text.split("\n\n")[0].splitlines() if line[:1] == "#")
    return comment.split(". ")[0].removesuffix(".") + "."


def _guide(document: dict[str, Any]) -> str:
    lines = []
    for table, entries in _OPTIONAL_TABLES.items():
        if table not in document:
            lines += ["", f"# [{table}]", *(f"# {entry}" for entry in entries)]
    heading = '\n# Optional settings. To use one, remove the "# " before it and before its table.\n'
    return heading + "\n".join(lines) + "\n" if lines else ""


def _data_files(value: Any) -> Iterator[str]:
    if isinstance(value, str) and value.startswith("data/"):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _data_files(each)


def _write_new(contents: dict[Path, bytes], scenario: Path) -> list[Path]:
    """Data that is there already, to the byte, is left as it is. Any other clash stops all the writing."""
    path, new = scenario, []
    try:
        for path, data in contents.items():
            if not (path.exists() or path.is_symlink()):
                new.append(path)
            elif path == scenario or not path.is_file() or path.read_bytes() != data:
                raise InputError(f"{path} exists already. Move it, or choose another folder with --out.")
        # Half a file would count as a clash at the next attempt.
        with contextlib.ExitStack() as undo:
            for path in reversed(new):
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as file:
                    undo.callback(path.unlink)
                    file.write(contents[path])
            undo.pop_all()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return new
