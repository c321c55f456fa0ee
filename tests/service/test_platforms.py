"""What Windows does to a server, imitated."""

import asyncio
import mimetypes
import socket

import httpx
import uvicorn
from fastapi import FastAPI

from loopid_service.api import pages
from loopid_service.server import LastingServer


def dashboard_script(before=lambda server: None):
    async def fetch():
        pages.install(app := FastAPI())
        listener = socket.create_server(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/static/main.js"
        server = LastingServer(uvicorn.Config(app, log_config=None, ws="none"), listener)
        serving = asyncio.create_task(server.serve([listener]))
        try:
            async with httpx.AsyncClient(trust_env=False, timeout=30) as client:
                await client.get(url, headers={"Connection": "close"})
                before(server)
                await server.on_tick(1)
                return await client.get(url)
        finally:
            server.should_exit = True
            await serving

    return asyncio.run(fetch())


def test_scripts_have_their_type_whatever_the_registry_says():
    mimetypes.add_type("text/plain", ".js")
    assert dashboard_script().headers["content-type"].startswith("text/javascript")


def test_a_listening_socket_that_gets_closed_is_opened_again(caplog):
    assert dashboard_script(lambda server: server.servers[0].close()).status_code == 200
    assert "is opened again" in caplog.text
