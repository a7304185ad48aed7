"""The floor for this transport: the same sums over the same sockets, with no checks and no recovery."""

import json
import multiprocessing
import sys
import time

import numpy as np
import zmq
from workload import announce, local_problem, track


def agent(index, spec, ports, keys, barrier):
    context, count = zmq.Context(), spec["agents"]
    publisher = context.socket(zmq.XPUB)
    publisher.setsockopt(zmq.XPUB_VERBOSE, 1)
    if keys:
        publisher.curve_server, publisher.curve_secretkey = True, keys[1]
    ports[index] = publisher.bind_to_random_port("tcp://127.0.0.1")
    barrier.wait()
    subscribers = [context.socket(zmq.SUB) for _ in range(2)]
    for socket, side in zip(subscribers, (-1, 1), strict=True):
        if keys:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = keys[0], *keys
        socket.subscribe(b"")
        socket.connect(f"tcp://127.0.0.1:{ports[(index + side) % count]}")
    for _ in subscribers:
        publisher.recv()

    def exchange(own):
        publisher.send(own)
        return [np.frombuffer(socket.recv()).reshape(own.shape) for socket in subscribers]

    gradient, size = local_problem(index, spec)
    barrier.wait()
    began = time.perf_counter()
    x = track(gradient, size, spec, exchange)
    barrier.wait()
    if index == 0:
        announce(time.perf_counter() - began, x)
    context.destroy(0)


def main():
    spec, forking = json.loads(sys.argv[1]), multiprocessing.get_context("fork")
    ports, barrier = forking.Array("i", spec["agents"]), forking.Barrier(spec["agents"], timeout=600)
    keys = zmq.curve_keypair() if spec.get("curve") else None
    agents = [
        forking.Process(target=agent, args=(k, spec, ports, keys, barrier)) for k in range(spec["agents"])
    ]
    for process in agents:
        process.start()
    for process in agents:
        process.join()


if __name__ == "__main__":
    main()
