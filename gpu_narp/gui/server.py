"""Serves the page on the loopback address."""

import logging
import secrets
import socket
import threading
import webbrowser
from functools import partial
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from nicegui import ui

from gpu_narp.gui.guard import Guard
from gpu_narp.gui.page import build_page
from gpu_narp.gui.session import Session
from gpu_narp.gui.workspace import Refusal, Workspace

HOST = "127.0.0.1"
SECONDS_TO_CONNECT = 60
SECONDS_TO_SAVE = 30  # that a run gets when the window is closed


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise Refusal(f"Port {port} cannot be used ({error.strerror}). Give another --port, or none.") from None


def serve(source: str | None, port: int, opens_browser: bool, target_year: int | None = None) -> None:
    """Until Ctrl-C. Port 0 is any that is free."""
    session, token = Session(Workspace(Path.cwd(), source)), secrets.token_urlsafe(32)
    listener = _listen(port)
    port = listener.getsockname()[1]
    logging.getLogger("gpu_narp").addHandler(session.jobs)
    if source is not None:
        session.jobs.start("Opening", partial(session.open_given, source, target_year))
    session.jobs.who_asks = lambda: ui.context.client.tab_id

    async def page() -> None:
        await ui.context.client.connected(SECONDS_TO_CONNECT)  # only then is the browser's tab known
        build_page(session, session.visit(ui.context.client.tab_id))

    app = FastAPI(openapi_url=None)
    ui.run_with(
        app,
        root=page,
        title="gpu-narp",
        favicon="⚡",
        reconnect_timeout=30,
        show_welcome_message=False,
    )
    # The access log would hold the token.
    config = uvicorn.Config(Guard(app, token, port), log_level="error", access_log=False, timeout_graceful_shutdown=2)
    address = f"http://{HOST}:{port}/?token={token}"
    print(address, flush=True)
    if opens_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()  # some browsers do not return
    try:
        uvicorn.Server(config).run([listener])
    finally:
        session.jobs.stop()
        session.jobs.wait(SECONDS_TO_SAVE)
