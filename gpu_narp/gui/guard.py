"""Lets only the user who started the window talk to it."""

import secrets
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
UNAUTHORISED, FORBIDDEN = 401, 403
HEADERS = {
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Vue compiles its templates in the page, hence the inline and evaluated scripts. Nothing may come from elsewhere.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'",
}


def _is_loopback(host: str) -> bool:
    """Any port will do, since a tunnel may have its own."""
    try:
        return "@" not in host and urlsplit(f"//{host}").hostname in LOOPBACK_NAMES
    except ValueError:
        return False


class Guard:
    """Every request and socket needs the token: in its address, or in the cookie that such an address sets."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self.app, self.token, self.cookie = app, token, f"gpu-narp-{port}"

    def _is_token(self, given: str | None) -> bool:
        return given is not None and secrets.compare_digest(given.encode(), self.token.encode())

    def _refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        host, given = request.headers.get("host", ""), request.query_params.get("token")
        if not _is_loopback(host) or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return FORBIDDEN, "This window answers only its own page, at 127.0.0.1 or localhost."
        # A browser sends the cookie from pages on other ports too, and then says so.
        is_own_page = request.headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not self._is_token(request.cookies.get(self.cookie) if given is None and is_own_page else given):
            return UNAUTHORISED, "Open the whole address that gpu-narp gui printed, with its token."
        return None

    def _with_headers(self, send: Send, sets_cookie: bool) -> Callable[[Message], Awaitable[None]]:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                if sets_cookie:
                    headers.append("Set-Cookie", f"{self.cookie}={self.token}; Path=/; HttpOnly; SameSite=Strict")
            await send(message)

        return send_with_headers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on, or refuse it."""
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
        elif (refusal := self._refusal(request := HTTPConnection(scope))) is None:
            await self.app(scope, receive, self._with_headers(send, "token" in request.query_params))
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before it is accepted, that is a 403
        else:
            await PlainTextResponse(refusal[1], refusal[0])(scope, receive, send)
