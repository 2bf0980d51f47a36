"""Empty requests and replies through paho at QoS 0, in rounds, with a process for each party."""

import multiprocessing
import socket
import time
from collections.abc import Callable

from paho.mqtt.client import CallbackAPIVersion, Client

_PATIENCE_SECONDS = 300


def _client(port: int, topic: str, on_message: Callable[[Client], None]) -> Client:
    """Connected and subscribed."""
    client, granted = Client(CallbackAPIVersion.VERSION2), []
    client.on_subscribe = lambda *_: granted.append(True)
    client.on_message = lambda *_: on_message(client)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(topic)
    _loop_until(client, lambda: bool(granted))
    return client


def _loop_until(client: Client, done: Callable[[], bool]) -> None:
    give_up = time.monotonic() + _PATIENCE_SECONDS
    while not done():
        if client.loop() or time.monotonic() > give_up:
            raise SystemExit("the bare exchange broke off")


def _node(port: int, number: int, rounds: int) -> None:
    client = _client(port, f"bare/down/{number}", lambda _: heard.append(True))
    heard: list[bool] = []
    for _ in range(rounds + 1):
        client.publish(f"bare/up/{number}")
        _loop_until(client, lambda: bool(heard))
        heard.clear()


def rounds_a_second(port: int, nodes: int, rounds: int) -> float:
    client = _client(port, "bare/up/+", lambda _: heard.append(True))
    heard: list[bool] = []
    spawn, times = multiprocessing.get_context("spawn"), []
    children = [
        spawn.Process(target=_node, args=(port, n, rounds), daemon=True) for n in range(nodes)
    ]
    for child in children:
        child.start()
    for _ in range(rounds + 1):
        _loop_until(client, lambda: len(heard) == nodes)
        heard.clear()
        times.append(time.perf_counter())
        for number in range(nodes):
            client.publish(f"bare/down/{number}")
    for child in children:
        child.join()
    client.disconnect()
    return rounds / (times[-1] - times[0])
