"""Network namespaces that stand in for machines. None has a route to anything but its peer."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess

import pytest

# Debian keeps ip, nft and dockerd in sbin, and its Docker client must come before any other.
PATH = os.pathsep.join(["/usr/sbin", "/usr/bin", "/sbin", "/bin", os.environ.get("PATH", "")])


def require(*programs):
    """Skip unless this is root and the programs exist. `.ci/run` turns the skip into a failure."""
    if missing := [program for program in programs if not shutil.which(program, path=PATH)]:
        reason = f"needs {', '.join(missing)}, and root; .ci/run installs the programs"
    elif os.geteuid() != 0:
        reason = "needs root, to make network namespaces"
    elif subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        reason = "needs the right to make network namespaces, which root lacks here"
    else:
        return
    (pytest.fail if os.environ.get("PEEROPT_REQUIRE_ROOT_TESTS") else pytest.skip)(reason)


def call(*command, seconds=60, env=None, **options):
    done = subprocess.run(
        list(map(str, command)),
        env=os.environ | {"PATH": PATH} | (env or {}),
        capture_output=True,
        text=True,
        timeout=seconds,
        **options,
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


class Machine:
    def __init__(self, address):
        self.name = f"peeropt-{secrets.token_hex(4)}"
        self.address = address
        self.enter = ["nsenter", f"--net=/var/run/netns/{self.name}"]

    def ip(self, *arguments):
        call("ip", "-netns", self.name, *arguments)

    def drop(self, percent):
        """Lose this share of the packets that arrive from the other machine. The sender is not told."""
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = f"""
            add table inet faults
            delete table inet faults
            table inet faults {{
                chain arriving {{
                    type filter hook prerouting priority -300
                    iifname "wire" meta l4proto tcp {chance} counter drop
                }}
            }}
        """
        call(*self.enter, "nft", "--file", "-", input=rules)

    def refuse_incoming(self):
        """A hospital's firewall: only answers to its own connections get in."""
        rules = """
            table inet firewall {
                chain arriving {
                    type filter hook input priority 0; policy drop
                    ct state established,related accept
                }
            }
        """
        call(*self.enter, "nft", "--file", "-", input=rules)

    def dropped(self):
        """Packets lost since the last `drop`."""
        listed = json.loads(call(*self.enter, "nft", "--json", "list", "table", "inet", "faults"))
        (rule,) = (entry["rule"] for entry in listed["nftables"] if "rule" in entry)
        return sum(part["counter"]["packets"] for part in rule["expr"] if "counter" in part)


@contextlib.contextmanager
def _made(machines):
    with contextlib.ExitStack() as stack:
        for machine in machines:
            call("ip", "netns", "add", machine.name)
            stack.callback(call, "ip", "netns", "delete", machine.name)
        yield


def _bring_up(machines):
    for machine in machines:
        machine.ip("address", "add", f"{machine.address}/24", "dev", "wire")
        machine.ip("link", "set", "wire", "up")
        machine.ip("link", "set", "lo", "up")
    return machines


@contextlib.contextmanager
def hub_and_sites(count):
    """A namespace with a switch, and a cable from it to each of the others."""
    hub, *sites = machines = [Machine(f"10.213.1.{number}") for number in range(1, count + 2)]
    with _made(machines):
        hub.ip("link", "add", "wire", "type", "bridge")
        for number, site in enumerate(sites):
            hub.ip("link", "add", f"port{number}", "type", "veth", "peer", "wire", "netns", site.name)
            hub.ip("link", "set", f"port{number}", "master", "wire", "up")
        yield _bring_up(machines)


@contextlib.contextmanager
def two_machines():
    """Two namespaces and a cable between them."""
    machines = Machine("10.213.0.1"), Machine("10.213.0.2")
    with _made(machines):
        machines[0].ip("link", "add", "wire", "type", "veth", "peer", "wire", "netns", machines[1].name)
        yield _bring_up(machines)
