"""The routes that steer the network, or hand out its files. Only the operator may use them."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Protocol

from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from airlink.actions import Action, Receipt
from airlink.codec import ACTION, UnreadableError
from airlink.errors import FairbandError, InputError
from airlink.limits import MAX_ACTION_BYTES
from monitor.dashboard.feed import Feed
from monitor.dashboard.guard import Guard
from monitor.dashboard.handover import Handover
from monitor.dashboard.plans import PlanSource

MOST_UNDER_WAY = 8  # requests
_STATUSES = {"applied": 200, "pending": 202, "refused": 409}

Handler = Callable[[Request], Awaitable[Response]]


class Act(Protocol):
    """Applies an action. Unless it `waits`, the receipt may say `pending`."""

    def __call__(self, action: Action, *, waits: bool) -> Awaitable[Receipt]: ...


@dataclass(frozen=True)
class ScenarioFile:
    """A run, written as a scenario."""

    name: str
    text: str
    doubts: list[str]  # why it may play differently
    note: str | None  # on what was done after the last slot


@dataclass(frozen=True)
class Controls:
    """How the dashboard reaches its network. Each function may raise a FairbandError."""

    act: Act
    scenario: Callable[[str], ScenarioFile]  # this and the next two take a run's id
    report: Callable[[str], str | None]  # its HTML, if it has been written
    folder: Callable[[str], str]  # as the user knows it
    plan: PlanSource
    add_node: Callable[[], Awaitable[str]] | None = None
    add_command: str | None = None  # what to type instead, with {total} for the number of nodes


class SteeringRoutes:
    """The handlers of the routes that are not for everyone."""

    def __init__(self, feed: Feed, controls: Controls, guard: Guard, handover: Handover) -> None:
        self._handover = handover
        self._feed, self._controls, self._guard = feed, controls, guard
        self._under_way = 0
        self._writing = asyncio.Lock()

    def routes(self) -> list[Route]:
        return [
            Route("/access", self._access),
            Route("/actions", self._guarded(self._act), methods=["POST"]),
            Route("/nodes", self._guarded(self._add_node), methods=["POST"]),
            Route("/scenario", self._guarded(self._scenario), methods=["POST"]),
            Route("/results", self._guarded(self._results), methods=["POST"]),
        ]

    async def _access(self, request: Request) -> Response:
        """Tell the page what to offer."""
        return JSONResponse(
            {
                "objection": self._guard.objection(request.headers),
                "needs_token": bool(self._guard.token),
                "adds_nodes": self._controls.add_node is not None,
                "add_command": self._controls.add_command,
            }
        )

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: Request) -> Response:
            if objection := self._guard.objection(request.headers):
                return _error(403, objection)
            # No form can send this type, and no other origin's script without asking first.
            if request.headers.get("content-type", "").split(";")[0].strip() != "application/json":
                return _error(415, "send application/json")
            if self._under_way >= MOST_UNDER_WAY:
                return _error(429, "too many actions at once")
            self._under_way += 1
            try:
                return await handler(request)
            except (UnreadableError, ClientDisconnect) as error:
                return _error(400, str(error))
            except FairbandError as error:
                return _error(409 if isinstance(error, InputError) else 503, str(error))
            finally:
                self._under_way -= 1

        return guarded

    async def _act(self, request: Request) -> Response:
        body = b""
        async for piece in request.stream():
            if len(body := body + piece) > MAX_ACTION_BYTES:
                return _error(413, f"an action has at most {MAX_ACTION_BYTES:,} bytes")
        waits = request.headers.get("prefer") != "respond-async"  # RFC 7240
        receipt = await self._controls.act(ACTION.decode(body), waits=waits)
        return JSONResponse(asdict(receipt), _STATUSES[receipt.outcome])

    async def _add_node(self, _: Request) -> Response:
        if not self._controls.add_node:
            raise InputError("only `fairband run` can start a node from here")
        return JSONResponse({"text": await self._controls.add_node()})

    async def _scenario(self, _: Request) -> Response:
        return JSONResponse(asdict(await self._scenario_of(await self._run())))

    async def _results(self, _: Request) -> Response:
        """The files of a run that has ended, for a page to keep when this server has gone."""
        run, scenario = await self._run(), None
        if self._feed.health.state not in ("ended", "stopped"):
            raise InputError("the run has not ended")
        async with self._handover.serving(run):
            with suppress(InputError):  # the page then names the command
                scenario = asdict(await self._scenario_of(run))
            report = await asyncio.to_thread(self._controls.report, run)
            return JSONResponse({"run": run, "scenario": scenario, "report": report})

    async def _run(self) -> str:
        await self._feed.refresh()
        if not (snapshot := self._feed.snapshot):
            raise InputError("there is no run yet")
        return snapshot.header.run

    async def _scenario_of(self, run: str) -> ScenarioFile:
        async with self._writing:  # it reads the whole journal
            return await asyncio.to_thread(self._controls.scenario, run)


def _error(status: int, text: str) -> Response:
    return JSONResponse({"error": text}, status)
