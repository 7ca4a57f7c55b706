"""The live map: one page, and the status as server-sent events.

Each browser's thread sends whatever is newest when that browser is ready for more. So nothing is queued for a slow
one, and the link never waits.
"""

import ipaddress
import itertools
import json
import socket
import threading
from collections.abc import Callable, Collection, Iterator
from http import HTTPStatus
from importlib import resources
from typing import Any
from urllib.parse import urlsplit

from rangeslot.daemon._floorplan import FloorPlan
from rangeslot.daemon._http import Handler, Server
from rangeslot.daemon._log import describe, worst_links
from rangeslot.daemon._status import NOTICES, Status

_FILES = {
    "/": ("index.html", "text/html"),
    "/map.css": ("map.css", "text/css"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("main", "map", "camera", "panel", "dom")},
}
_PAGE_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_PICTURE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"  # an SVG may hold scripts
_FRAME_S = 0.05
_FRAMES_A_PANEL = 10
_SEND_BYTES = 2**16  # so that a slow browser gets fewer frames rather than old ones


def _panel(status: Status) -> dict[str, Any]:
    """All that the page shows but the positions."""
    tables = status.quality, status.blocked, status.link_loss
    return {
        "time_s": status.time_s,
        "link": status.link,
        "schedule": status.schedule or None,
        "seen": status.seen,
        "troubles": [trouble["message"] for trouble in status.troubles],
        "worst_links": worst_links(status.stats),
        "stats": {
            key: status.stats.get(key) if status.seen else None for key in ("nodes", "report_cycle_s", "loss_rate")
        },
        "boards": list(status.boards),
        "absent": list(status.absent),
        "links": [
            [a, b, metres, *(table.get(a, {}).get(b) for table in tables), status.link_loss.get(b, {}).get(a)]
            for a, row in status.ranges_m.items()
            for b, metres in row.items()
            if a < b
        ],
        "warnings": [[event.time_s, describe(event)] for event in status.warnings],
        "recent": [[event.time_s, event.kind, describe(event)] for event in status.recent if event.kind not in NOTICES],
    }


class _Handler(Handler):
    server: "MapServer"

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self.server.answers_to(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open the map by its IP address, or by the host given to --web")
        elif self._from_another_site(path):
            self.send_error(HTTPStatus.FORBIDDEN, "The map is not for the pages of other sites")
        elif path == "/stream":
            self._stream()
        elif path in self.server.files:
            body, media_type = self.server.files[path]
            self._begin(media_type, _PICTURE_POLICY if path == "/floor-plan" else _PAGE_POLICY, len(body))
            for start in range(0, len(body), _SEND_BYTES):  # the time limit is for each write
                self.wfile.write(body[start : start + _SEND_BYTES])
        else:
            self.send_error(HTTPStatus.NOT_FOUND, "The map is at /")

    def _from_another_site(self, path: str) -> bool:
        """A link to the page may be followed: that shows it to the user, and not to the site."""
        headers = self.headers
        if "Origin" in headers and headers["Origin"].partition("://")[2].lower() != headers["Host"].lower():
            return True
        followed = path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        return headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") and not followed

    def _begin(self, media_type: str, policy: str, length: int | None = None) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Security-Policy", policy)
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Accel-Buffering", "no")  # or nginx would hold the stream back
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()

    def _stream(self) -> None:
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BYTES)
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._begin("text/event-stream", _PAGE_POLICY)
        for kind, data in self.server.messages():
            self.wfile.write(f"event: {kind}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n".encode())


class MapServer(Server):
    """`anchors` are the names of the boards whose positions the user has stated."""

    most_clients = 48  # a browser opens up to six connections while it loads, and keeps one
    request_queue_size = 32

    def __init__(
        self,
        address: tuple[str, int],
        status: Callable[[], Status],
        anchors: Collection[str] = (),
        plan: FloorPlan | None = None,
    ) -> None:
        page = resources.files("rangeslot.daemon") / "page"
        self.files = {
            path: ((page / name).read_bytes(), f"{kind}; charset=utf-8") for path, (name, kind) in _FILES.items()
        }
        if plan:
            self.files["/floor-plan"] = plan.image, plan.media_type
        self._site = {"anchors": list(anchors), "floor_plan_m": plan.edges_m if plan else None}
        self._status = status
        self._host = address[0].lower()
        self._closed = threading.Event()
        super().__init__(address, _Handler, "the map", "--web")
        self.url = self.root.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")

    def close(self) -> None:
        self._closed.set()
        super().close()

    def answers_to(self, header: str) -> bool:
        """Another site can point a name of its own at this address, and would then count as the page's origin."""
        try:
            host = (urlsplit(f"//{header}").hostname or "").removesuffix(".")
        except ValueError:
            return False
        on_loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback
        try:
            return ipaddress.ip_address(host).is_loopback or not on_loopback
        except ValueError:
            own = socket.gethostname().lower()
            outer_names = () if on_loopback else (own, f"{own.partition('.')[0]}.local")
            return host in ("localhost", self._host, *outer_names)

    def messages(self) -> Iterator[tuple[str, Any]]:
        """For one browser, until the server closes. The panel goes even unchanged, as a sign of life."""
        yield "site", self._site
        shown = None
        for frame in itertools.count():
            status = self._status()
            if frame % _FRAMES_A_PANEL == 0:
                yield "panel", _panel(status)
            if status.positions and status.positions is not shown:
                shown = status.positions
                yield "positions", shown.to_json()
            if self._closed.wait(_FRAME_S):
                return
