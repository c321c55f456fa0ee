"""Tokens, and a server that stops answering or starts again."""

import re

import numpy as np
from playwright.sync_api import expect

from loopid_client import Client
from tests.support.pages import assert_accessible, downloaded, press
from tests.support.plants import open_loop, part
from tests.support.server import Server, linux, suspend

WRITER, READER = "a-token-for-the-dashboard", "a-token-that-only-reads"


def sign_in(tab, token):
    tab.get_by_label("Token").fill(token)
    tab.keyboard.press("Enter")


@linux
def test_the_page_says_who_may_act_and_when_the_server_or_a_loop_is_silent(tab, tmp_path):
    tab.expected += ["401", "503", "ERR_", "WebSocket"]
    record = {"t": 1.7e9 + np.arange(600) / 100, **open_loop(n=600)}
    tokens = {"LOOPID_TOKEN": WRITER, "LOOPID_READ_TOKEN": READER}
    with (
        Server(tmp_path, "--stale-after", 1, env=tokens) as server,
        Client(server.url, token=WRITER) as client,
    ):
        client.send("a", **part(record, 0, 500))
        tab.goto(f"{server.url}/#/loop/a")
        sign_in(tab, "wrong")
        expect(tab.get_by_text("That token was refused")).to_be_visible()
        assert_accessible(tab)
        sign_in(tab, READER)
        expect(tab.get_by_text("Read only")).to_be_visible()
        expect(tab.get_by_role("button", name="SciPy")).to_be_visible()
        changing = tab.get_by_role("button", name=re.compile("Freeze|Delete|Save|Edit|Pin"))
        expect(changing).to_have_count(0)
        press(tab, "Sign out")
        expect(tab.locator("#process")).to_have_count(0)
        sign_in(tab, WRITER)
        expect(changing).to_have_count(5)

        silence, banner = tab.locator("#silence"), tab.locator("#offline")
        expect(silence).to_contain_text(re.compile(r"for [\d.]+ s, since .* UTC: check"))
        first = silence.text_content()
        suspend(server.process)
        expect(banner).to_contain_text("not answering")
        assert silence.text_content() != first

        server.kill()
        press(tab, "SciPy")
        failure = tab.locator(".exports .error")
        expect(failure).to_have_text("✕ The server does not answer.")
        server.start()
        expect(silence).to_contain_text("The latest is of 2023-11-14 22:13:24 UTC")
        expect(banner).to_be_hidden()
        expect(failure).to_have_count(0)
        client.send("a", **part(record, 500, 600))
        expect(tab.locator("#process")).to_contain_text("600 received")
        assert downloaded(tab, "SciPy")[0] == "model_a_scipy.py"
        tab.goto("about:blank")
