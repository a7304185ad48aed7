"""One mass and its controller: python mass.py INDEX HOST:PORT [--insecure]."""

import sys

from chain import Mass

import peeropt

mass, coordinator = Mass(int(sys.argv[1])), sys.argv[2]

with peeropt.Node(
    coordinator=coordinator, name=mass.name, agent=mass.entry(), insecure="--insecure" in sys.argv
) as node:
    for sample in range(60):
        # The first sample waits for the other programs to start.
        result = node.solve({"constraints.0.b": mass.measure()}, max_seconds=5 if sample else None)
        if result.status != "converged":
            print(f"sample {result.sample}: {result.message}")
        mass.move(result.values)

print(f"{mass.name} ends at {mass.position:+.3f}")
