"""The MQTT server that `fairband run` brings along: amqtt, on a free loopback port."""

import logging
import socket

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from airlink.errors import RunError

HOST = "127.0.0.1"

_ATTEMPTS = 5


async def start_embedded_server() -> int:
    """Start it on the running loop, and return its port."""
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    for _ in range(_ATTEMPTS):  # another process may take the port between the look and the bind
        with socket.create_server((HOST, 0)) as probe:
            port: int = probe.getsockname()[1]
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
        try:
            await Broker(config).start()
        except BrokerError:
            continue
        return port
    raise RunError(f"the embedded MQTT server cannot listen on {HOST}; name another with --mqtt")
