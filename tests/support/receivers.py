"""Those who are told of warnings: a webhook and a mail server, both on loopback."""

import base64
import email.policy
import json
import socket

from aiosmtpd.controller import Controller
from standardwebhooks import Webhook

from .servers import wait_for
from .web import Site

SECRET = "whsec_" + base64.b64encode(b"a secret that only the tests know").decode()


class Hook(Site):
    """Answers with `status`, after calling `meanwhile`."""

    def __init__(self):
        self.status, self.meanwhile = 200, lambda: None
        super().__init__(self.take)

    def take(self, _):
        self.meanwhile()
        return self.status, "", {}

    def taken(self, path="/"):
        return [request for request in self.requests if request.status == 200 and request.path == path]

    def digests(self, count, path="/"):
        """Waits for so many, and gives all."""
        wait_for(lambda: len(self.taken(path)) >= count, f"{count} digests at {path}")
        return [json.loads(request.body) for request in self.taken(path)]


def verified(request):
    return Webhook(SECRET).verify(request.body, dict(request.headers))


def news(digest):
    return [(one["catchment"], one["change"], one["severity"]) for one in digest["data"]["warnings"]]


class MailServer:
    """It knows no address that starts with `gone`. The settings are aiosmtpd's."""

    def __init__(self, **settings):
        self.letters = []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.controller = Controller(self, hostname="127.0.0.1", port=self.port, ready_timeout=60, **settings)
        self.controller.start()

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("gone"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        self.letters.append(
            (envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default))
        )
        return "250 OK"

    def close(self):
        self.controller.stop()
