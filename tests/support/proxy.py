"""A TCP proxy on loopback whose connections a test can cut, or slow down."""

import select
import socket
import threading
import time
from contextlib import suppress


class Proxy:
    def __init__(self, port, bits_per_second=None):
        self.carried = 0  # bytes, towards the clients
        self._rate = bits_per_second
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self.links = []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut(self._listener)
        self._listener.close()

    def cut(self, link):
        with suppress(OSError):
            link.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        self.links.append(client)
        with suppress(OSError), client, socket.create_connection(self._target) as server:
            other = {client: server, server: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (end := select.select(list(other), [], [])[0][0]).recv(65536):
                if end is server:
                    self.carried += len(data)
                    time.sleep(8 * len(data) / self._rate if self._rate else 0)
                other[end].sendall(data)
        self.links.remove(client)
