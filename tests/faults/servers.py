"""Servers on loopback that count their traffic, and fail when they are told to."""

import contextlib
import logging
import threading
from pathlib import Path

from werkzeug.serving import make_server
from werkzeug.utils import send_file


class Server:
    """`fault` is asked about each request, and may answer with a status or "cut"."""

    def __init__(self, application):
        self.application = application
        self.reset()

    def reset(self):
        self.fault = lambda method, path: None
        self.requests, self.sent, self.faults = [], 0, 0

    def __call__(self, environ, start_response):
        method, path = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        self.requests.append((method, path))
        fault = self.fault(method, path)
        self.faults += fault is not None
        if isinstance(fault, int):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start_response(f"{fault} Fault", [("Content-Length", "0")])
            return
        body = b"".join(self.application(environ, start_response))
        self.sent += len(body)
        yield body[: len(body) // 2] if fault == "cut" else body

    @contextlib.contextmanager
    def running(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = make_server("127.0.0.1", 0, self, threaded=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield self
        finally:
            server.shutdown()
            server.server_close()


def files_in(folder, kind):
    """A web site whose `kind` is "ranges", "plain", or "unsized" for one that gives no lengths."""

    def application(environ, start_response):
        path = Path(folder, environ["PATH_INFO"].lstrip("/"))
        if not path.is_file():
            start_response("404 Not Found", [("Content-Length", "0")])
            return []
        if kind == "ranges" and path.stat().st_size:
            return send_file(path, environ, conditional=True)(environ, start_response)
        length = [] if kind == "unsized" else [("Content-Length", str(path.stat().st_size))]
        start_response("200 OK", length)
        return [path.read_bytes()]

    return application
