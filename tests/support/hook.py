"""A web hook on loopback, for Apprise's json:// service."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Hook:
    """`taken` has each notification that it accepted. While `is_down`, it refuses them."""

    def __init__(self):
        self.taken, self.is_down, self.refused = [], False, 0
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if is_down := hook.is_down:
                    hook.refused += 1
                else:
                    hook.taken.append(message)
                self.send_response(503 if is_down else 200)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.environment = {"HOOK": f"json://127.0.0.1:{self._server.server_port}/", "no_proxy": "127.0.0.1"}
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def kill(self):
        self._server.shutdown()
        self._server.server_close()
