"""A web server on loopback, which stands in for a schema registry, a token endpoint or an agency's feed."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .proxies import in_thread


class Site:
    """`answer` gets each request, and gives a body, or a status with a body and headers. `None` is 404."""

    def __init__(self, answer):
        self.answer, self.requests = answer, []
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
                found = site.answer(self)
                if not isinstance(found, tuple):
                    found = (404, "", {}) if found is None else (200, found, {})
                self.status, body, headers = found
                site.requests.append(self)
                body = body.encode() if isinstance(body, str) else body
                self.send_response(self.status)
                for name, value in ({"content-length": len(body)} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            do_POST = do_PUT = do_GET

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        in_thread(self.server.serve_forever)

    def paths(self, status):
        return [request.path for request in self.requests if request.status == status]

    def close(self):
        self.server.shutdown()
        self.server.server_close()
