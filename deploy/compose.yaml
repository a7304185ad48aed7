# An example with three agents: run `docker compose up` here, then read results/result.json.
# To run it again: `docker compose down --volumes`, and delete results/.
# `peeropt deploy` writes a project like this for any scenario.

x-party: &party
  image: peeropt:example
  pull_policy: never
  entrypoint: [python, -P, -m, peeropt.deployment.entry]
  depends_on:
    setup:
      condition: service_completed_successfully
  # A run that ends without converging exits with 1 too, so restarts must run out.
  restart: on-failure:5
  healthcheck:
    test: [CMD, python, -c, "import os, sys, time; sys.exit(time.time() - os.path.getmtime('/state/status.json') > 30)"]
    interval: 10s
    start_period: 60s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # No key is checked in. This makes them, puts each party's in a volume of its own, and exits.
  setup:
    image: peeropt:example
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [PEEROPT_BASE]
    entrypoint: [python, /prepare.py]
    user: "0:0"
    network_mode: none
    volumes:
      - ./example/prepare.py:/prepare.py:ro
      - ./results:/results
      - coordinator-keys:/keys/coordinator
      - coal-keys:/keys/coal
      - gas-keys:/keys/gas
      - hydro-keys:/keys/hydro

  coordinator:
    <<: *party
    command: coordinator scenario.toml --bind 0.0.0.0:7600 --keys /keys --out /state
    volumes:
      - ./example/coordinator:/data:ro
      - coordinator-keys:/keys:ro
      - ./results:/state

  coal:
    <<: *party
    command: >-
      node --name coal --advertise coal --agent agent.toml
      --coordinator coordinator:7600 --bind 0.0.0.0:7600 --keys /keys --state /state --wait 600
    volumes:
      - ./example/coal:/data:ro
      - coal-keys:/keys:ro
      - coal-state:/state

  gas:
    <<: *party
    command: >-
      node --name gas --advertise gas --agent agent.toml
      --coordinator coordinator:7600 --bind 0.0.0.0:7600 --keys /keys --state /state --wait 600
    volumes:
      - ./example/gas:/data:ro
      - gas-keys:/keys:ro
      - gas-state:/state

  hydro:
    <<: *party
    command: >-
      node --name hydro --advertise hydro --agent agent.toml
      --coordinator coordinator:7600 --bind 0.0.0.0:7600 --keys /keys --state /state --wait 600
    volumes:
      - ./example/hydro:/data:ro
      - hydro-keys:/keys:ro
      - hydro-state:/state

volumes:
  coordinator-keys:
  coal-keys:
  coal-state:
  gas-keys:
  gas-state:
  hydro-keys:
  hydro-state:
