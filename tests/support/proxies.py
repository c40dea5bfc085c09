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

    threading.Thread(target=run, daemon=True).start()


class Cable:
    """Passes connections on to a port, and can be pulled out."""

    def __init__(self, target):
        self.target, self.port, self.sockets = target, free_port(), []
        self.plug_in()

    def plug_in(self):
        self.sockets.append(listener := socket.create_server(("127.0.0.1", self.port)))
        in_thread(self.accept, listener)

    def accept(self, listener):
        while True:
            near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", self.target))
            self.sockets += near, far
            in_thread(self.join, near, far)

    def join(self, near, far):
        def copy(source, sink):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

        in_thread(copy, far, near)
        copy(near, far)

    def close(self):
        while self.sockets:
            with suppress(OSError), self.sockets.pop(0) as each:
                each.shutdown(socket.SHUT_RDWR)


class SecuredBroker(Cable):
    """Puts TLS and SASL PLAIN in front of a broker that has neither."""

    SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 17, 18, 36

    def __init__(self, target, certificate, user, password):
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(*certificate)
        self.login = f"\0{user}\0{password}".encode()
        super().__init__(target)

    def join(self, near, far):
        with self.tls.wrap_socket(near, server_side=True) as near, far:
            client, broker, known = near.makefile("rb"), far.makefile("rb"), False
            while request := self.frame(client):
                kind, number = int.from_bytes(request[:2]), request[4:8]
                if kind == self.SASL_HANDSHAKE:
                    answer = number + struct.pack(">hih5s", 0, 1, 5, b"PLAIN")
                elif kind == self.SASL_AUTHENTICATE:
                    known = request.endswith(self.login)
                    answer = number + struct.pack(">hhi", 0 if known else 58, -1, 0)
                elif known or kind == self.API_VERSIONS:
                    far.sendall(len(request).to_bytes(4) + request)
                    answer = self.rewritten(kind, self.frame(broker))
                else:
                    return
                near.sendall(len(answer).to_bytes(4) + answer)

    @staticmethod
    def frame(stream):
        return stream.read(int.from_bytes(stream.read(4)))

    def rewritten(self, kind, answer):
        if kind != self.API_VERSIONS:
            return answer.replace(*(b"127.0.0.1" + port.to_bytes(4) for port in (self.target, self.port)))
        # Version 3: correlation id, error code, count + 1, then seven bytes for each kind of request.
        end = 7 + 7 * (answer[6] - 1)
        kinds = {int.from_bytes(answer[at : at + 2]): answer[at : at + 7] for at in range(7, end, 7)}
        for sasl, newest in (self.SASL_HANDSHAKE, 1), (self.SASL_AUTHENTICATE, 0):
            kinds[sasl] = struct.pack(">hhhb", sasl, 0, newest, 0)
        return answer[:6] + bytes([len(kinds) + 1]) + b"".join(kinds[key] for key in sorted(kinds)) + answer[end:]
