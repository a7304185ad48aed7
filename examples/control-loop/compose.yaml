# Each mass in a container of its own: docker compose up
# Nothing outside can reach their network, so they do without keys.

x-program: &program
  image: peeropt:control-loop
  pull_policy: never
  volumes: [".:/data:ro"]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

x-mass: &mass
  <<: *program
  entrypoint: [python, mass.py]
  depends_on: [coordinator]

services:
  coordinator:
    <<: *program
    build: { context: image, args: [PEEROPT_BASE] }
    command: coordinator roster.toml --bind 0.0.0.0:7600 --insecure
  m0: { <<: *mass, command: "0 coordinator:7600 --insecure" }
  m1: { <<: *mass, command: "1 coordinator:7600 --insecure" }
  m2: { <<: *mass, command: "2 coordinator:7600 --insecure" }
  m3: { <<: *mass, command: "3 coordinator:7600 --insecure" }
  m4: { <<: *mass, command: "4 coordinator:7600 --insecure" }
  m5: { <<: *mass, command: "5 coordinator:7600 --insecure" }

networks:
  default: { internal: true }
