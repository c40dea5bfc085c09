"""Things to put between the service and a test's own server."""

import socket
import ssl
import struct
import threading
from contextlib import suppress

from .servers import free_port


def in_thread(work, *arguments):
    def run():
        with suppress(OSError):
            work(*arguments)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


class Cable:
    """Passes connections on to a port. It can be pulled out, or fall silent as in a failover."""

    def __init__(self, target):
        self.target, self.port, self.sockets = target, free_port(), []
        self.silent, self.answers_new = set(), True
        self.plug_in()

    def plug_in(self):
        self.sockets.append(listener := socket.create_server(("127.0.0.1", self.port)))
        in_thread(self.accept, listener)

    def fall_silent(self, to_new_connections=False):
        """The open connections stay open at both ends, and never pass another byte."""
        self.answers_new = not to_new_connections
        self.silent.update(self.sockets)

    def accept(self, listener):
        while True:
            near = listener.accept()[0]
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.sockets.append(near)
            if self.answers_new:
                in_thread(self.connect, near)

    def connect(self, near):
        try:
            far = socket.create_connection(("127.0.0.1", self.target))
        except OSError:
            return near.close()
        far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sockets.append(far)
        self.join(near, far)

    def join(self, near, far):
        def copy(source, sink):
            with suppress(ConnectionError):
                while (data := source.recv(1 << 16)) and near not in self.silent:
                    sink.sendall(self.passing(data) if source is near else data)
            if near not in self.silent:
                sink.shutdown(socket.SHUT_WR)

        answers = in_thread(copy, far, near)
        copy(near, far)
        answers.join()
        if near not in self.silent:
            near.close()
            far.close()

    def passing(self, request):
        return request

    def close(self):
        while self.sockets:
            with suppress(OSError), self.sockets.pop(0) as each:
                each.shutdown(socket.SHUT_RDWR)


class Tap(Cable):
    """Shows `look` each part of a request before it passes, which may hold it up."""

    def __init__(self, target, look):
        self.look = look
        super().__init__(target)

    def passing(self, request):
        self.look(request)
        return request


class BrokerFront(Cable):
    """Stands in for a broker, request by request, and passes on those for which `answer` gives nothing."""

    PRODUCE, SASL_HANDSHAKE, API_VERSIONS, CREATE_TOPICS, SASL_AUTHENTICATE = 0, 17, 18, 19, 36

    def __init__(self, target, answer=lambda kind, request: None):
        self.answer = answer
        super().__init__(target)
        self.address = f"127.0.0.1:{self.port}"

    def join(self, near, far):
        self.relay(near, far, self.answer)

    def relay(self, near, far, own_answer):
        with near, far, near.makefile("rb") as client, far.makefile("rb") as broker:
            while request := self.frame(client):
                kind = int.from_bytes(request[:2])
                if (answer := own_answer(kind, request)) is not None:
                    answer = request[4:8] + answer
                else:
                    far.sendall(len(request).to_bytes(4) + request)
                    if not (answer := self.frame(broker)):
                        return
                    answer = self.rewritten(kind, answer)
                near.sendall(len(answer).to_bytes(4) + answer)

    @staticmethod
    def frame(stream):
        return stream.read(int.from_bytes(stream.read(4)))

    def rewritten(self, kind, answer):
        return answer.replace(*(b"127.0.0.1" + port.to_bytes(4) for port in (self.target, self.port)))


def topic_refusal(request, code):
    """The answer to version 2 to 4 of a request to create one topic."""
    at = 10 + int.from_bytes(request[8:10]) + 4
    name = request[at : at + 2 + int.from_bytes(request[at : at + 2])]
    return struct.pack(">ii", 0, 1) + name + struct.pack(">hh", code, -1)


class SecuredBroker(BrokerFront):
    """Puts TLS and SASL in front of a broker that has neither: PLAIN with a user, and otherwise OAUTHBEARER."""

    def __init__(self, target, certificate, user, secret):
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(*certificate)
        self.mechanism = b"PLAIN" if user else b"OAUTHBEARER"
        self.login = (f"\0{user}\0{secret}" if user else f"auth=Bearer {secret}\1\1").encode()
        super().__init__(target)

    def join(self, near, far):
        known = False

        def sign_in(kind, request):
            nonlocal known
            if kind == self.SASL_HANDSHAKE:
                return struct.pack(">hih", 0, 1, len(self.mechanism)) + self.mechanism
            if kind == self.SASL_AUTHENTICATE:
                known = request.endswith(self.login)
                return struct.pack(">hhi", 0 if known else 58, -1, 0)
            if not known and kind != self.API_VERSIONS:
                raise ConnectionRefusedError

        self.relay(self.tls.wrap_socket(near, server_side=True), far, sign_in)

    def rewritten(self, kind, answer):
        if kind != self.API_VERSIONS:
            return super().rewritten(kind, answer)
        # Version 3: correlation id, error code, count + 1, then seven bytes for each kind of request.
        end = 7 + 7 * (answer[6] - 1)
        kinds = {int.from_bytes(answer[at : at + 2]): answer[at : at + 7] for at in range(7, end, 7)}
        for sasl, newest in (self.SASL_HANDSHAKE, 1), (self.SASL_AUTHENTICATE, 0):
            kinds[sasl] = struct.pack(">hhhb", sasl, 0, newest, 0)
        return answer[:6] + bytes([len(kinds) + 1]) + b"".join(kinds[key] for key in sorted(kinds)) + answer[end:]
