"""The routes that anyone may read."""

import asyncio
import json
import shlex
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from monitor.dashboard import network
from monitor.dashboard.feed import Feed
from monitor.dashboard.metrics import RunMetrics
from monitor.dashboard.plans import Plans
from monitor.dashboard.snapshot import Snapshot
from monitor.dashboard.updates import PageUpdates
from monitor.outputs import as_json

MAX_PAGES = 64

_STATIC = Path(__file__).with_name("static")
# Named here, because the host's own table may be wrong, and browsers refuse a mistyped script.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_UNHEALTHY = ("starting", "disconnected", "stalled", "stopped")
_EVENT_SECONDS = 0.4


class Routes:
    """The handlers of the dashboard's web server."""

    def __init__(self, feed: Feed, folder_of: Callable[[str], str], plans: Plans) -> None:
        """`folder_of` names a run's folder as the user knows it."""
        self._feed, self._folder_of, self._plans = feed, folder_of, plans

    def app(self, further: list[Route]) -> Starlette:
        files = {f"/{p.relative_to(_STATIC).as_posix()}": p for p in _STATIC.rglob("*.*")}
        files["/"] = files.pop("/index.html")
        return Starlette(
            routes=[
                Route("/events", self._events),
                Route("/summary.json", self._summary),
                Route("/healthz", self._health),
                Route("/metrics", self._metrics),
                *further,
                *(_file(url, path) for url, path in files.items() if path.suffix in _MEDIA_TYPES),
            ]
        )

    async def _health(self, _: Request) -> Response:
        state = self._feed.health.state
        return PlainTextResponse(f"{state}\n", 503 if state in _UNHEALTHY else 200)

    async def _summary(self, _: Request) -> Response:
        if not await self._feed.refresh():
            return JSONResponse({"error": "the monitor is busy; try again"}, 503)
        if snapshot := self._feed.snapshot:
            return Response(as_json(snapshot.summary), media_type="application/json")
        return JSONResponse({"error": "there is no run yet"}, 503)

    async def _metrics(self, request: Request) -> Response:
        feed = self._feed
        snapshot = feed.snapshot if await feed.refresh() else None
        encode, media_type = choose_encoder(request.headers.get("accept", ""))
        summary, ties = snapshot.summary if snapshot else None, {}
        if snapshot:
            if "handover" in snapshot.summary["help"]:
                await self._plans.parts(snapshot)
            ties = network.gateway_of(snapshot, self._plans.handed_over(snapshot))
        metrics = RunMetrics(feed.health.state, summary, ties)
        return Response(encode(metrics), media_type=media_type)

    async def _events(self, request: Request) -> Response:
        if self._feed.pages >= MAX_PAGES:
            return PlainTextResponse(f"{MAX_PAGES} pages are open already\n", 503)
        return StreamingResponse(
            self._stream() if request.method == "GET" else (),
            media_type="text/event-stream",
            headers={"X-Accel-Buffering": "no"},  # or nginx would hold the events back
        )

    async def _stream(self) -> AsyncIterator[str]:
        feed, updates, last = self._feed, PageUpdates(), False
        plan: dict[str, str] = {}  # what the page has of it
        feed.pages += 1
        try:
            while not last:
                began = time.monotonic()
                fresh = await feed.refresh()
                last = feed.closed  # read first: whatever is read after it is then final
                event: dict[str, Any] = asdict(feed.health)
                known = plan
                if fresh or last:
                    snapshot = feed.snapshot
                    event["run"] = None
                    if snapshot:
                        plan = known | await self._plans.parts(snapshot)
                        update = updates.next(snapshot, self._plans.handed_over(snapshot))
                        event["run"] = update | self._kept(snapshot)
                yield _message(event, dict(plan.items() - known.items()))
                if not last:
                    await asyncio.sleep(began + _EVENT_SECONDS - time.monotonic())
        finally:
            feed.pages -= 1

    def _kept(self, snapshot: Snapshot) -> dict[str, str]:
        """Where the run is kept, and the command that writes it as a scenario."""
        folder = self._folder_of(snapshot.header.run)
        command = ["fairband", "report", folder, "--scenario", "again.toml"]
        return {"folder": folder, "scenario_command": shlex.join(command)}


def _message(event: dict[str, Any], plan: dict[str, str]) -> str:
    """The parts of the plan are JSON already, since a large one would hold up the event loop."""
    text = json.dumps(event, separators=(",", ":"), allow_nan=False).removesuffix("}")
    parts = ",".join(f'"{key}":{part}' for key, part in plan.items())
    return f'data: {text},"plan":{{{parts}}}}}\n\n' if plan else f"data: {text}}}\n\n"


def _file(url: str, path: Path) -> Route:
    content, media_type = path.read_bytes(), _MEDIA_TYPES[path.suffix]

    async def send(_: Request) -> Response:
        return Response(content, media_type=media_type)

    return Route(url, send)
