"""The live map's server, and its page in Chromium, fed with scripted events."""

import http.client
import json
import socket
from contextlib import closing

import pytest

from programs import find_program, until
from rangeslot.coordinator.events import Event
from rangeslot.daemon._floorplan import read_floor_plan
from rangeslot.daemon._status import Status
from rangeslot.daemon._web import MapServer, _Handler

ODD = "<img src=x id=odd>"
ANCHORS = {"west": [0, 0, 2], "east": [10, 0, 2], "north": [0, 8, 2]}
FLOOR = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 12 10"><script>self.ran = true</script></svg>'


class Site:
    """A map of whatever the test tells it."""

    def __init__(self, plan=None, port=0):
        self.status, self.plan = Status({}), plan
        self.server = MapServer(("127.0.0.1", port), lambda: self.status, ANCHORS, plan)
        self.port = self.server.server_address[1]
        self.close = self.server.close

    def tell(self, kind, time_s=1.0, **data):
        self.status = self.status.after(Event(kind, time_s, data))

    def place(self, time_s, point):
        positions_m = {**ANCHORS, ODD: point, "constructor": None}
        sigma_m = {**dict.fromkeys(ANCHORS, 0), ODD: 0.2, "constructor": None}
        self.tell("positions", time_s, positions_m=positions_m, sigma_m=sigma_m, reasons={"constructor": "too few"})

    def ask(self, path, method="GET", **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, headers={key.replace("_", "-"): value for key, value in headers.items()})
            return connection.getresponse().status


@pytest.fixture
def site(tmp_path):
    (tmp_path / "floor.svg").write_text(FLOOR)
    with closing(Site(read_floor_plan(str(tmp_path / "floor.svg"), (-1, -1, 11, 9)))) as site:
        yield site


def test_it_answers_only_its_own_page_under_its_own_name_and_changes_nothing(site):
    own = f"127.0.0.1:{site.port}"
    for host in (own, "localhost:8000", "LOCALHOST.", "[::1]:1"):
        assert site.ask("/", Host=host) == 200
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "192.0.2.1", "", "["):
        assert site.ask("/", Host=host) == site.ask("/stream", Host=host) == 403
    assert site.ask("/stream", Origin=f"http://{own}", Sec_Fetch_Site="same-origin") == 200
    for origin in ("http://other.example", "http://127.0.0.1:1", "null"):
        assert site.ask("/stream", Origin=origin) == 403
    assert site.ask("/floor-plan", Sec_Fetch_Site="same-site") == 403
    assert site.ask("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="iframe") == 403
    assert site.ask("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document") == 200
    assert (site.ask("/../_web.py"), site.ask("/", "POST"), site.ask("/", "PUT")) == (404, 501, 501)


def test_a_browser_that_stalls_is_dropped_and_holds_up_no_other(site, monkeypatch):
    monkeypatch.setattr(_Handler, "timeout", 0.5)
    site.tell("warning", board=None, cause="radio", message="x" * 2**20)
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", site.port))
        stalled.sendall(b"GET /stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.0 200"
        for step in range(1000):
            site.place(step, [step, 0, 0])
        with closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as other:
            other.request("GET", "/stream")
            with other.getresponse() as stream:
                fix = next(line for line in stream if b"positions_m" in line)
        assert json.loads(fix.removeprefix(b"data: "))["positions_m"][ODD] == [999, 0, 0]
        until(lambda: not site.server._clients)


@pytest.fixture
def browser():
    path = find_program("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=path)) as browser:
        yield browser


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_the_page_in_a_browser(site, browser):
    from playwright.sync_api import expect

    site.tell("link", state="up", message=f"{ODD} is the gateway", source="mock")
    health = {"link_loss": {"west": {ODD: 0.4}}, "troubles": [{"message": f"{ODD} is deaf"}]}
    boards = dict.fromkeys([*ANCHORS, ODD], 0)
    site.tell("stats", nodes=5, report_cycle_s=0.0125, loss_rate=0.015, boards=boards, **health)
    plan = {"version": 3, "purpose": "planned", "scheduler": "best", "adopted": False, "cycles": 9}
    site.tell("schedule", **plan, delays_s={"west": 0, ODD: 0.005}, packet_s=0.002, report_cycle_s=0.01)
    site.tell("warning", board=ODD, cause="restarts", message=f"{ODD} keeps restarting")
    quality, blocked = {"east": 0.9, "west": 0.1, "north": 0.5}, {"east": False, "west": False, "north": True}
    site.tell("ranges", ranges_m={ODD: dict.fromkeys(ANCHORS, 4.25)}, quality={ODD: quality}, blocked={ODD: blocked})
    site.place(1, [2, 2, 1])
    page = browser.new_page(viewport={"width": 1200, "height": 700})
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(site.server.url)

    def marker(name):
        return page.locator("#markers g").filter(has_text=name)

    def metres(pixel):
        (left, bottom), (right, _) = centre(marker("west").locator(".body")), centre(marker("east").locator(".body"))
        return pytest.approx([10 * (pixel[0] - left) / (right - left), 10 * (bottom - pixel[1]) / (right - left)], 0.02)

    # Names stay text, and everything is drawn where it is, to scale.
    expect(page.locator("#markers text")).to_have_text([*ANCHORS, ODD])
    expect(page.locator("#warnings span")).to_have_text([f"{ODD} keeps restarting"])
    expect(page.locator("#troubles span")).to_have_text([f"{ODD} is deaf"])
    expect(page.locator("#losses p")).to_have_text(f"west to {ODD} 40 %")
    expect(page.locator("dd")).to_have_text(["5", "12.5 ms", "1.50 %"])
    expect(page.locator("#schedule .name")).to_have_text(["west", ODD])
    expect(page.locator("tbody").filter(has_text="constructor")).to_contain_text("too few")
    assert not page.locator("#odd").count() and page.locator("#mock").is_visible()
    assert page.locator(".lane i").last.get_attribute("style").endswith("left: 50%; width: 20%;")
    assert metres(centre(marker(ODD).locator(".body"))) == [2, 2]
    assert metres(centre(page.locator("#floor"))) == [5, 4]
    x, y = centre(marker("west").locator(".body"))
    assert metres((x + float(marker(ODD).locator(".halo").get_attribute("r")), y)) == [0.49, 0]
    middles = {"good": [6, 1], "poor": [1, 1], "blocked": [1, 5]}
    for grade, middle in middles.items():
        assert metres(centre(page.locator(f"#links .{grade}"))) == middle

    # A board moves and leaves a trail. Choosing it shows its ranges.
    site.place(2, [7, 5, 1])
    expect(page.locator("tbody").filter(has_text=ODD).locator("td")).to_have_text(["7.00", "5.00", "1.00", "0.49", ""])
    assert metres(centre(marker(ODD).locator(".body"))) == [7, 5]
    assert metres(centre(page.locator("#trails"))) == [4.5, 3.5]
    marker(ODD).locator(".body").click()
    expect(page.locator("#lengths text")).to_have_text(["4.25 m, loss ? % out, 40 % in", "4.25 m", "4.25 m"])

    # On a phone all of it fits.
    page.set_viewport_size({"width": 360, "height": 740})
    until(lambda: all(0 < centre(marker(name).locator(".body"))[0] < 360 for name in ANCHORS))
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not errors and all(url.startswith(site.server.url) for url in requests)

    # It says when the daemon has gone, and finds the next one.
    site.close()
    expect(page.locator("#state")).to_contain_text("does not answer")
    with closing(Site(site.plan, site.port)) as again:
        again.place(0.5, [3, 3, 1])
        expect(page.locator("tbody").filter(has_text=ODD)).to_contain_text("3.00")
        assert page.goto(f"{again.server.url}floor-plan").ok and page.evaluate("self.ran") is None
