"""A webhook's receiver on loopback, which checks signatures as Standard Webhooks describes."""

import base64
import hashlib
import hmac
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = bytes(range(32))
SECRET = "whsec_" + base64.b64encode(KEY).decode()
PATH = "/hook/private-part"


class Receiver(ThreadingHTTPServer):
    """Answers with `status`. With None it hangs up, and while `gate` is shut it does not answer."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.tries, self.taken, self.gate = 204, [], [], threading.Event()
        self.gate.set()
        url = f"http://127.0.0.1:{self.server_port}{PATH}"
        self.env = {"LOOPID_WEBHOOK": url, "LOOPID_WEBHOOK_SECRET": SECRET}

    def heard(self):
        """The type and the alert of each message, once, in the order in which they first came."""
        return [(one["type"], one["data"]) for one in dict(self.taken).values()]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.gate.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, head = self.rfile.read(int(self.headers["content-length"])), self.headers
        self.server.tries.append(self.path)
        self.server.gate.wait(60)
        if (status := self.server.status) is None:
            return
        signed = f"{head['webhook-id']}.{head['webhook-timestamp']}.".encode() + body
        expected = base64.b64encode(hmac.new(KEY, signed, hashlib.sha256).digest()).decode()
        if status < 300 and head["webhook-signature"] == f"v1,{expected}":
            self.server.taken.append((head["webhook-id"], json.loads(body)))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass
