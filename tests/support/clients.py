"""Clients that stall: in the middle of an upload, or before they have read their answer."""

import http.client
import socket
from contextlib import suppress


def connect(service):
    connection = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=120)
    connection.connect()
    return connection


def stalled_upload(service, sent, announced=None):
    """Sends so many bytes of a radar file. Without an announced length, it is sent in chunks."""
    connection = connect(service)
    connection.putrequest("POST", "/v1/domains/default/radar")
    connection.putheader(*(("Content-Length", announced) if announced else ("Transfer-Encoding", "chunked")))
    connection.endheaders()
    # The service may drop it for another before all is sent.
    with suppress(ConnectionError):
        connection.send(bytes(sent) if announced else b"%x\r\n%b\r\n" % (sent, bytes(sent)))
    return connection


def unread_answer(service, path, **headers):
    """Only its head has been read."""
    connection = connect(service)
    connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    connection.request("GET", path, headers=headers | {"Connection": "close"})
    answer = connection.getresponse()
    assert answer.status == 200, answer.read()
    return answer
