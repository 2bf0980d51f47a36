import asyncio
import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from airlink import connection
from airlink.connection import Address, Connection, run_loop
from airlink.errors import RunError
from airlink.server import Server
from tests.support.listener import Listener
from tests.support.waiting import wait_until


def test_a_burst_larger_than_the_sockets_buffer_arrives_whole_even_at_the_very_end(mosquitto):
    payloads = [bytes([number]) * 900_000 for number in range(20)]

    async def burst():
        link = Connection(Address(Server.parse(mosquitto.url), "n"), ["none"], print, lambda: None)

        async def work():
            for payload in payloads:
                link.publish("fairband/burst", payload)

        await link.serve(work, asyncio.Event())

    with Listener(mosquitto.port) as listener:
        run_loop(burst())
        wait_until(lambda: len(listener.heard) == len(payloads), "every message")
    assert [payload for _, payload in listener.heard] == payloads


class HeldExecutor(ThreadPoolExecutor):
    """Holds back the client's connecting thread, so that a test can place it between two turns."""

    def __init__(self):
        super().__init__()
        self.started, self._released = threading.Event(), threading.Event()

    def submit(self, work):
        def held():
            self.started.set()
            self._released.wait()
            return work()

        self._job = super().submit(held)
        return self._job

    def finish(self):
        self._released.set()
        self._job.exception()


def complaints_of_the_loop(main):
    """What asyncio would have printed, mostly with a traceback."""
    complaints = []

    async def watched():
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: complaints.append(context["message"]))
        await main()

    run_loop(watched())
    gc.collect()  # an error that nobody has retrieved is printed only now
    return complaints


@pytest.mark.parametrize("turns", range(8))
def test_a_stop_at_any_moment_of_connecting_prints_nothing(mosquitto, turns):
    async def connect_and_stop():
        executor, stop = HeldExecutor(), asyncio.Event()
        asyncio.get_running_loop().set_default_executor(executor)
        link = Connection(Address(Server.parse(mosquitto.url), "n"), ["none"], print, lambda: None)
        serving = asyncio.create_task(link.serve(stop.wait, stop))
        while not executor.started.is_set():
            await asyncio.sleep(0)
        stop.set()
        for _ in range(turns):
            await asyncio.sleep(0)
        executor.finish()
        await serving

    assert complaints_of_the_loop(connect_and_stop) == []


def test_a_server_that_hangs_up_right_after_accepting_prints_nothing(monkeypatch):
    monkeypatch.setattr(connection, "_REPLY_SECONDS", 0.2)

    async def accept_and_hang_up(reader, writer):
        await reader.read(100)
        writer.write(b"\x20\x02\x00\x00")
        writer.close()

    async def connect():
        async with await asyncio.start_server(accept_and_hang_up, "127.0.0.1", 0) as server:
            url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            link = Connection(Address(Server.parse(url), "n"), ["none"], print, lambda: None)
            with pytest.raises(RunError, match=url):
                await link.serve(asyncio.Event().wait, asyncio.Event())

    assert complaints_of_the_loop(connect) == []
