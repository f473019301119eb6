"""The page's server. It listens on loopback, and answers only the page that it served."""

import asyncio
import json
import socket
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib import resources
from pathlib import PurePath
from typing import Any

from aiohttp import WSMsgType, web

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.online.practice.drawing import chart_for_page
from spdnet_lightning.online.practice.session import PracticeSession

HOST = "127.0.0.1"
LARGEST_MESSAGE_BYTES = 2**16
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PAGE_POLICY = (
    "default-src 'self'; img-src 'self' data:; form-action 'none'; frame-ancestors 'none'"
)
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def listen(port: int) -> socket.socket:
    """A socket on loopback; port 0 takes any that is free."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(f"Cannot listen on port {port} ({error}). Set another `port`.") from None


class PageServer:
    """Carries messages between one page and a session, which runs in a thread of its own.

    Only the newest message of each kind waits to be sent, so a slow page delays nothing.
    """

    def __init__(self, session: PracticeSession, listener: socket.socket) -> None:
        self._session, self._listener = session, listener
        port = listener.getsockname()[1]
        self.address = f"http://{HOST}:{port}/"
        self._hosts = {f"{HOST}:{port}", f"localhost:{port}"}
        folder = resources.files(__package__) / "page"
        self._files = {file.name: file.read_bytes() for file in folder.iterdir()}
        self._page: web.WebSocketResponse | None = None
        self._outbox: dict[str, Any] = {}
        self._has_mail = asyncio.Event()
        self._drawing = asyncio.Lock()

    async def serve(self, stop: threading.Event) -> None:
        """Serve until ``stop`` is set, the task is cancelled or the session fails."""
        loop = asyncio.get_running_loop()

        def publish(kind: str, content: Any) -> None:
            loop.call_soon_threadsafe(self._post, kind, content)

        runner = web.AppRunner(self._application(), access_log=None, shutdown_timeout=1)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        working = loop.run_in_executor(None, self._session.run, publish, stop)
        try:
            await asyncio.shield(working)
        finally:
            stop.set()
            await asyncio.wait([working])
            if self._page is not None:
                await self._page.close()
            await runner.cleanup()

    def _application(self) -> web.Application:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            # Host stops DNS rebinding. Origin stops other sites, which may open any WebSocket.
            host = request.headers.get("Host")
            own = f"http://{host}"
            origin = request.headers.get("Origin", None if request.path == "/socket" else own)
            if host not in self._hosts or origin != own:
                raise web.HTTPForbidden(text=f"Open {self.address} on this computer.")
            return await handler(request)

        application = web.Application(middlewares=[guard])
        application.router.add_get("/socket", self._talk)
        application.router.add_get("/report", self._report)
        application.router.add_get(r"/figures/{name:\w+\.[a-z]+}", self._figure)
        application.router.add_get("/progress", self._progress)
        application.router.add_get("/{name:[a-z.]*}", self._file)
        return application

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        return _response(self._files[name], _MEDIA_TYPES[PurePath(name).suffix], _PAGE_POLICY)

    async def _report(self, request: web.Request) -> web.Response:
        async with self._drawing:
            try:
                page = await asyncio.to_thread(self._session.results.write_report)
            except InputError as error:
                raise web.HTTPConflict(text=str(error)) from None
        return _response(page.read_bytes(), "text/html", _REPORT_POLICY)

    async def _figure(self, request: web.Request) -> web.StreamResponse:
        """A file that the report offers for download."""
        return web.FileResponse(self._session.results.files.path / request.path.lstrip("/"))

    async def _progress(self, request: web.Request) -> web.Response:
        blocks, width = self._session.results.blocks, request.query.get("width", "")
        if not (blocks and width.isdecimal()):
            raise web.HTTPNotFound
        async with self._drawing:
            chart = await asyncio.to_thread(chart_for_page, blocks, int(width[:5]))
        return _response(chart, "image/svg+xml", _REPORT_POLICY)

    async def _talk(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(max_msg_size=LARGEST_MESSAGE_BYTES, compress=False, timeout=1)
        await page.prepare(request)
        # The newest tab takes over, so that two never give cues at once.
        earlier, self._page = self._page, page
        self._outbox.clear()
        self._session.submit({"kind": "pause"})
        sending = asyncio.create_task(self._send(page))
        try:
            if earlier is not None:
                await earlier.close(message=b"replaced")
            async for frame in page:
                if frame.type == WSMsgType.TEXT and self._page is page:
                    await self._receive(page, frame.data)
        finally:
            sending.cancel()
            if self._page is page:
                self._page = None
                self._session.submit({"kind": "pause"})
                self._session.submit({"kind": "watch", "signal": False})
        return page

    async def _receive(self, page: web.WebSocketResponse, text: str) -> None:
        # What is malformed cannot come from the page, and is ignored.
        with suppress(ValueError, KeyError, TypeError, ConnectionError):
            message = json.loads(text)
            if message["kind"] == "clock":
                times = {"asked": message["asked"], "now": self._session.source.now()}
                await page.send_json({"clock": times})
            else:
                self._session.submit(message)

    def _post(self, kind: str, content: Any) -> None:
        self._outbox[kind] = content
        self._has_mail.set()

    async def _send(self, page: web.WebSocketResponse) -> None:
        with suppress(ConnectionError):
            while await self._has_mail.wait() and self._page is page:
                self._has_mail.clear()
                messages, self._outbox = self._outbox, {}
                await page.send_json(messages)


def _response(content: bytes, media_type: str, policy: str) -> web.Response:
    headers = {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    return web.Response(body=content, content_type=media_type, charset="utf-8", headers=headers)
