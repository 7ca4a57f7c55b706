"""What the daemon's HTTP servers share: a thread of their own, a cap on clients, and no chatter."""

import socket
import socketserver
import sys
import threading
from http.server import BaseHTTPRequestHandler
from typing import Any

from rangeslot.errors import InputError


class Handler(BaseHTTPRequestHandler):
    timeout = 10  # for a client that sends nothing, or reads nothing

    def log_message(self, *_: Any, **__: Any) -> None:
        """A request is no news."""


class Server(socketserver.ThreadingTCPServer):
    """Serves from construction until `close`. `what` and `flag` are for the message when the address will not do."""

    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share the port
    daemon_threads = True
    block_on_close = False
    most_clients = 16

    def __init__(self, address: tuple[str, int], handler: type[Handler], what: str, flag: str) -> None:
        host, port = address
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._clients: set[object] = set()
        try:
            super().__init__(address, handler)
        except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot serve {what} on {host}:{port} ({cause}): give another {flag}.") from None
        self.root = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), name=f"rangeslot {what}", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Each client costs a thread and a descriptor, and the port must always be able to get one."""
        self._clients.add(request)
        return len(self._clients) <= self.most_clients

    def close_request(self, request: Any) -> None:
        self._clients.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is no news either
            super().handle_error(request, client_address)
