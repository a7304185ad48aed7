"""One machine's compose.yaml, in the subset that Compose 1.29 and `docker compose` both accept."""

from collections.abc import Sequence
from typing import Any

import yaml

from .hosts import Host
from .services import SETUP, Service

# A run that ends without converging exits with 1 too, so restarts must run out.
_RESTART = "on-failure:5"
# Bringing up several machines by hand takes a while.
_WAIT_SECONDS = 3600
_IS_ALIVE = "import os, sys, time; sys.exit(time.time() - os.path.getmtime('/state/status.json') > 30)"
# The folder stays the user's, who can then delete the results, and the image's group may write in it.
_SHARE_RESULTS = (
    "import os; os.chown('/results', os.stat('/compose.yaml').st_uid, 10001); os.chmod('/results', 0o770)"
)


def compose_file(
    host: Host, services: Sequence[Service], image: str, stamp: str, has_agent_files: bool
) -> str:
    """`services` are those of all machines, and the first is the coordinator."""
    coordinator = services[0]
    # Docker's own networks carry no IPv6 unless the engine is set up for it.
    uses_host_network = any(service.host.is_ipv6 for service in services)
    entries: dict[str, dict[str, Any]] = {}
    volumes: dict[str, Any] = {}
    for service in (service for service in services if service.host is host):
        command = [f"--bind={'[::]' if host.is_ipv6 else '0.0.0.0'}:{service.port}"]
        command = ["--outbound-only"] if host.outbound_only else command
        command += ["--keys=/keys", f"--wait={_WAIT_SECONDS}"]
        if service.agent is None:
            entries[SETUP] = _setup(image)
            command = ["coordinator", "/data/scenario.toml", "--out=/state", *command]
            entry = _container(service, image, command, "./results")
            entry["depends_on"] = {SETUP: {"condition": "service_completed_successfully"}}
        else:
            state = f"{service.name}-{stamp}"
            volumes[state] = {}
            command = ["node", f"--name={service.agent}", f"--coordinator={coordinator.address}", *command]
            command += [] if host.outbound_only else [f"--advertise={service.address}"]
            command += ["--state=/state"]
            command += ["--agent=/data/agent.toml"] if has_agent_files else []
            entry = _container(service, image, command, state)
        if uses_host_network:
            entry["network_mode"] = "host"
        elif host.address:
            entry["ports"] = [f"{service.port}:{service.port}"]
        entries[service.name] = entry
    # Only one service builds the image, since several that build one tag at once can collide.
    first = next(iter(entries.values()))
    first["build"] = {"context": "image", "args": ["PEEROPT_BASE"]}
    del first["pull_policy"]
    document = {"services": entries} | ({"volumes": volumes} if volumes else {})
    text = yaml.safe_dump(document, sort_keys=False, width=200)
    return "# Written by `peeropt deploy`. README.md says how to use it.\n" + text


def _container(service: Service, image: str, command: list[str], state: str) -> dict[str, Any]:
    return _confined(image) | {
        "entrypoint": ["python", "-P", "-m", "peeropt.deployment.entry"],
        # Compose would take a single $ for the start of a variable.
        "command": [argument.replace("$", "$$") for argument in command],
        "volumes": [f"./data/{service.name}:/data:ro", f"./keys/{service.name}:/keys:ro", f"{state}:/state"],
        "tmpfs": ["/tmp"],
        "restart": _RESTART,
        "healthcheck": {"test": ["CMD", "python", "-c", _IS_ALIVE], "interval": "10s", "start_period": "60s"},
    }


def _setup(image: str) -> dict[str, Any]:
    """Who will own the project's folder, once it is copied, cannot be known in advance."""
    return _confined(image) | {
        "entrypoint": ["python", "-c", _SHARE_RESULTS],
        "user": "0:0",
        "cap_add": ["CHOWN", "FOWNER"],
        "network_mode": "none",
        "volumes": ["./results:/results", "./compose.yaml:/compose.yaml:ro"],
    }


def _confined(image: str) -> dict[str, Any]:
    return {
        "image": image,
        "pull_policy": "never",
        "read_only": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
    }
