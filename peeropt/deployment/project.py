"""The folders that `peeropt deploy` writes: all of them or, after an error, none."""

import contextlib
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from string import Template
from typing import Any

from ..machines.keys import write_keys
from ..protocols.errors import InputError
from .compose import compose_file
from .hosts import Host, read_hosts
from .image import write_build_context
from .parties import divide
from .services import Service, assign_services

FORMAT = 1


def write_projects(
    path: Path, overrides: Mapping[str, Any], out: Path, hosts_file: Path | None
) -> dict[str, Any]:
    """Returns what `--json` prints."""
    division = divide(path, overrides)
    names = list(division.agents)
    hosts = read_hosts(hosts_file, names, division.links) if hosts_file else [Host("", None, names, True)]
    services = assign_services(names, hosts)
    # Compose names volumes after the folder, and would hand a new project the checkpoints of an old one.
    stamp = secrets.token_hex(4)
    labels = {service.agent: service.name for service in services}
    projects = []
    with _drafting(out) as draft, tempfile.TemporaryDirectory(dir=draft) as keys:
        write_keys(names, Path(keys), lambda agent: labels[agent])
        for host in hosts:
            folder, own = draft / host.name, [service for service in services if service.host is host]
            for private in (folder, folder / "data", folder / "keys"):
                private.mkdir(exist_ok=True)
                private.chmod(0o700)
            for service in own:
                party = division.coordinator if service.agent is None else division.agents[service.agent]
                party.write(folder / "data" / service.name)
                Path(keys, service.name).rename(folder / "keys" / service.name)
                for mounted in ("data", "keys"):
                    _open_to_containers(folder / mounted / service.name)
            if host.has_coordinator:
                (folder / "results").mkdir()
            image = write_build_context(folder / "image", division.packages)
            compose = compose_file(host, services, image, stamp, division.has_agent_files)
            (folder / "compose.yaml").write_text(compose, "utf-8")
            (folder / "README.md").write_text(_readme(own), "utf-8")
            projects.append(
                {
                    "folder": str(out / host.name),
                    "address": host.address,
                    "ports": [service.port for service in own if host.address],
                    "services": {service.agent: service.name for service in own if service.agent},
                }
            )
    result = out / services[0].host.name / "results" / "result.json"
    return {"format": FORMAT, "projects": projects, "result": str(result), "warnings": division.warnings}


@contextlib.contextmanager
def _drafting(out: Path) -> Iterator[Path]:
    """A private folder whose content moves to `out` if all goes well."""
    try:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"--out: {out} already exists and is not an empty folder. Choose another.")
        with contextlib.ExitStack() as undo:
            if not out.exists():
                out.mkdir(parents=True)
                undo.callback(out.rmdir)
            # Of two commands that write to one folder at once, the second fails here.
            draft = out / ".draft"
            draft.mkdir(0o700)
            undo.callback(shutil.rmtree, draft)
            yield draft
            for entry in list(draft.iterdir()):
                entry.rename(out / entry.name)
            draft.rmdir()
            undo.pop_all()
    except OSError as error:
        raise InputError(f"cannot write the project in {out}: {error}") from None


def _open_to_containers(folder: Path) -> None:
    """Let any user read a folder that is mounted, since the container's user is not its owner.

    The folder above is private and is not mounted, and that keeps the machine's other users out.
    """
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755 if path.is_dir() else 0o644)


def _readme(services: list[Service]) -> str:
    rows = [f"| `{service.name}` | {_role(service)} | {_listens_at(service)} |" for service in services]
    template = Template(Path(__file__).with_name("project-readme.md").read_text("utf-8"))
    return template.substitute(services="\n".join(rows))


def _role(service: Service) -> str:
    return "the coordinator" if service.agent is None else f"agent {_escaped(service.agent)}"


def _listens_at(service: Service) -> str:
    if service.host.outbound_only:
        return "nowhere: it only dials out"
    return _escaped(service.address) if service.host.address else "only inside this project"


def _escaped(text: str) -> str:
    """Every Markdown renderer takes a character reference as plain text, even in a table."""
    return re.sub(r"[][\\`*_<>|&~$!]", lambda found: f"&#{ord(found[0])};", text)
