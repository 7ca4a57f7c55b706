"""The status as Prometheus metrics, over HTTP."""

from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rangeslot.coordinator.network import COUNTERS
from rangeslot.daemon._http import Handler, Server
from rangeslot.daemon._status import Status

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"

_Samples = Mapping[tuple[str, ...], float | None]


def _family(name: str, about: str, samples: _Samples | float | None, *labels: str) -> Metric:
    """A value that is not known has no sample: zero would be a measurement."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"rangeslot_{name}", about, labels=labels)
    for values, value in (samples if isinstance(samples, Mapping) else {(): samples}).items():
        if value is not None:
            family.add_metric(values, float(value))
    return family


class _Network(Collector):
    def __init__(self, status: Callable[[], Status], outputs: Callable[[], Mapping[str, tuple[bool, int]]]) -> None:
        self._status = status
        self._outputs = outputs

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield _family("link_up", "1 while the gateway is claimed and answers.", status.up)
        gateway = {tuple(status.link[key] for key in ("board", "port", "source")): 1} if "port" in status.link else {}
        yield _family("gateway_info", "The gateway, on hardware or the mock.", gateway, "board", "port", "source")
        counts: _Samples = {(kind,): count for kind, count in status.counts.items()}
        yield _family("events_total", "Events, by kind.", counts, "event")
        yield _family("serial_dropped_total", "Messages the gateway had no room for.", status.stats.get("dropped"))
        yield _family("serial_damaged_total", "Stretches of bytes that were no message.", status.stats.get("damaged"))
        outputs = self._outputs().items()
        yield _family("output_up", "1 while an output takes writes.", {(k,): up for k, (up, _) in outputs}, "output")
        yield _family("output_dropped_total", "Records dropped.", {(k,): lost for k, (_, lost) in outputs}, "output")
        if status.seen:
            yield from _measurements(status)


def _measurements(status: Status) -> Iterator[Metric]:
    stats, boards = status.stats, status.boards.items()
    fire = stats.get("fire_error_s", {})
    planned_s = status.schedule.get("report_cycle_s") or None
    yield _family("nodes", "Boards in the network, the gateway included.", stats.get("nodes"))
    yield _family("report_cycle_seconds", "The measured report cycle.", stats.get("report_cycle_s"))
    yield _family("planned_cycle_seconds", "The running schedule's report cycle.", planned_s)
    yield _family("loss_ratio", "Share of the receptions due that were missed.", stats.get("loss_rate"))
    yield _family("fire_error_rms_seconds", "Rms error of the send times in the last second.", fire.get("rms"))
    yield _family("fire_error_max_seconds", "Largest error of a send time in the last second.", fire.get("max"))
    present: _Samples = {(name, board["id"]): 1 for name, board in boards} | dict.fromkeys(status.absent.items(), 0)
    yield _family("board_up", "1 for a member, 0 for a named board that is absent.", present, "board", "id")
    calibrated: _Samples = {(name,): board["calibrated"] for name, board in boards}
    yield _family("board_calibrated", "1 if the board has a stored antenna delay.", calibrated, "board")
    service: _Samples = {(name,): board["service_s"] for name, board in boards}
    yield _family("board_service_seconds", "The board's time to deal with a frame.", service, "board")
    faults: _Samples = {(name, counter): board[counter] for name, board in boards for counter in COUNTERS}
    yield _family("board_faults_total", "The board's own counters since it started.", faults, "board", "counter")
    ranges: _Samples = {(a, b): metres for a, row in status.ranges_m.items() for b, metres in row.items() if a < b}
    yield _family("range_meters", "The range of a pair, once for each pair.", ranges, "board", "peer")
    losses: _Samples = {(a, b): loss for a, row in status.link_loss.items() for b, loss in row.items()}
    yield _family("link_loss_ratio", "Share of a board's reports that another missed.", losses, "sender", "receiver")
    troubles: _Samples = {(name, trouble["cause"]): 1 for trouble in status.troubles for name in trouble["boards"]}
    yield _family("board_trouble", "1 while a trouble of this cause concerns the board.", troubles, "board", "cause")


class _Handler(Handler):
    server: "MetricsServer"

    def do_GET(self) -> None:
        if self.path.partition("?")[0] not in ("/", "/metrics"):
            self.send_error(HTTPStatus.NOT_FOUND, "The metrics are at /metrics")
            return
        body = generate_latest(self.server.registry)
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", _TEXT_FORMAT)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class MetricsServer(Server):
    """`outputs` gives, for each, whether it works and how much it dropped."""

    def __init__(
        self,
        address: tuple[str, int],
        status: Callable[[], Status],
        outputs: Callable[[], Mapping[str, tuple[bool, int]]],
    ) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Network(status, outputs))
        ProcessCollector(registry=self.registry)
        super().__init__(address, _Handler, "metrics", "--metrics")
        self.url = f"{self.root}metrics"
