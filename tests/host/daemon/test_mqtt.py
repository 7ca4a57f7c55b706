"""MQTT against a real mosquitto on loopback, which each test starts and kills."""

import getpass
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import unquote

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from programs import find_program, until
from rangeslot.cli import main
from rangeslot.coordinator.events import Event
from rangeslot.daemon import _mqtt, _output
from rangeslot.daemon._broker import Broker, broker, read_password, tls_context
from rangeslot.daemon._output import QueuedOutput

ODD = "a/+/#%ü"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Mosquitto:
    """Open to all on `port`. `more` is the configuration of a second listener."""

    def __init__(self, folder):
        self.program, self.folder, self.port = find_program("mosquitto"), folder, free_port()
        self.process, self.clients = None, []

    def start(self, more=""):
        text = f"user {getpass.getuser()}\nper_listener_settings true\n{more}\n"
        (self.folder / "mosquitto.conf").write_text(f"{text}listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.process = subprocess.Popen([self.program, "-c", "mosquitto.conf"], cwd=self.folder)
        until(self._listens)

    def _listens(self):
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", self.port))

    def subscribe(self):
        """A list that fills with (topic, text, retained)."""
        heard, subscribed = [], []
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_message = lambda _, __, got: heard.append((got.topic, got.payload.decode(), got.retain))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.loop_start()
        self.clients.append(client)
        until(lambda: subscribed)
        return heard

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        while self.clients:
            self.clients.pop().loop_stop()


@pytest.fixture
def mosquitto(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_mqtt, "_LONGEST_PAUSE_S", 1)
    with closing(Mosquitto(tmp_path)) as server:
        yield server


def output_to(address, password=None, tls=None):
    return closing(QueuedOutput("the broker", _mqtt.Publisher(address, password, tls), _mqtt.weigh))


@given(st.text(st.characters(), min_size=1))
@example(ODD)
@example("%2F\0\x85\uffff")
def test_a_name_is_one_level_of_a_topic_and_can_be_read_back(name):
    level = _mqtt.topic_level(name)
    assert level.isprintable() and not set(level) & set("/+#") and unquote(level, errors="surrogatepass") == name


@pytest.mark.parametrize(
    ("url", "meant"),
    [
        ("pi.local", Broker("pi.local", 1883)),
        (" MQTT://[::1]:1884/ ", Broker("::1", 1884)),
        ("mqtts://a%40b@pi.local/hall/uwb", Broker("pi.local", 8883, True, "a@b", "hall/uwb")),
    ],
)
def test_urls(url, meant):
    assert broker(url) == meant


def test_a_run_publishes_what_it_prints_and_leaves_its_status_behind(mosquitto, capfd):
    mosquitto.start()
    heard = mosquitto.subscribe()
    (mosquitto.folder / "two.csv").write_text(f"name,x,y\n{ODD},0,0\ndoor,3,4\n", encoding="utf-8")
    words = ["--mock", "two.csv", "--duration", "1.5s", "--json"]
    assert main(["run", *words, "--mqtt", f"mqtt://127.0.0.1:{mosquitto.port}/hall"]) == 0
    until(lambda: heard and heard[-1][1] == "offline")
    printed = [(f"hall/events/{json.loads(line)['event']}", line) for line in capfd.readouterr().out.splitlines()]
    assert len(printed) > 4
    assert [got[:2] for got in heard] == [("hall/status", "online"), *printed, ("hall/status", "offline")]
    later = mosquitto.subscribe()
    assert until(lambda: later) == [("hall/status", "offline", True)]


def test_each_board_has_topics_of_its_own():
    fix = {"positions_m": {ODD: [1, 2, 3], "door": None}, "sigma_m": {ODD: 0.1, "door": None}, "reasons": {"door": "?"}}
    found = {topic: json.loads(text) for topic, text in _mqtt.messages(Event("positions", 2.0, fix))}
    assert found == {
        "events/positions": {"event": "positions", "time_s": 2, **fix},
        "boards/a%2F%2B%2F%23%25ü/position": dict(time_s=2, board=ODD, position_m=[1, 2, 3], sigma_m=0.1, reason=None),
        "boards/door/position": dict(time_s=2, board="door", position_m=None, sigma_m=None, reason="?"),
    }
    topics = dict(_mqtt.messages(Event("payload", 2.0, {"board": "door", "hex": "00"})))
    assert list(topics) == ["events/payload", "boards/door/payload"]


def test_the_will_tells_of_a_daemon_that_was_killed(mosquitto):
    mosquitto.start()
    heard = mosquitto.subscribe()
    script = f"from rangeslot.daemon._mqtt import *; p = Publisher(Broker('127.0.0.1', {mosquitto.port}), None, None)"
    with subprocess.Popen([sys.executable, "-c", f"{script}; input()"], stdin=subprocess.PIPE) as daemon:
        until(lambda: heard)
        later = mosquitto.subscribe()
        assert until(lambda: later) == [("rangeslot/status", "online", True)]
        daemon.kill()
    until(lambda: heard[-1][:2] == ("rangeslot/status", "offline"))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_a_broker_that_is_absent_stalls_or_dies_costs_only_the_oldest_messages(mosquitto, monkeypatch):
    monkeypatch.setattr(_output, "BACKLOG_BYTES", 2**20)
    monkeypatch.setattr(_mqtt, "_PATIENCE_S", 0.3)
    with output_to(Broker("127.0.0.1", mosquitto.port)) as output:
        output.put(("events/link", "early"))
        until(lambda: output.failure == "Connection refused")
        mosquitto.start()
        until(lambda: not output.failure)

        mosquitto.process.send_signal(signal.SIGSTOP)
        until(lambda: [output.put(("events/ranges", "x" * 50_000)) for _ in range(40)] and output.failure)
        assert output.failure == "it is not taking messages" and output.dropped
        held = sum(len(packet["packet"]) for packet in output._sink._client._out_packet)
        assert 0 < held < 2 * _mqtt._WINDOW_BYTES and output._weight <= 2**20

        mosquitto.close()
        mosquitto.start()
        heard = mosquitto.subscribe()
        until(lambda: not output.trouble)
        output.put(("events/link", "late"))
        until(lambda: ("rangeslot/events/link", "late", False) in heard)
        assert ("rangeslot/status", "online") in [got[:2] for got in heard]


def test_tls_and_a_password(mosquitto, monkeypatch):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out ca.pem -subj /CN=test"
    subprocess.run([find_program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"], check=True)
    subprocess.run([find_program("mosquitto_passwd"), "-c", "-b", "users", "ann", "sésame ouvre"], check=True)
    port = free_port()
    mosquitto.start(f"listener {port} 127.0.0.1\ncertfile ca.pem\nkeyfile key.pem\npassword_file users")
    heard = mosquitto.subscribe()
    (mosquitto.folder / "password").write_text("sésame ouvre\r\n", encoding="utf-16", newline="")
    monkeypatch.setenv("RANGESLOT_MQTT_PASSWORD", "wrong")

    def sender(prefix, password_file, authority):
        address = broker(f"mqtts://ann@127.0.0.1:{port}/{prefix}")
        return output_to(address, read_password(password_file), tls_context(authority))

    with sender("a", "password", None) as a, sender("b", None, "ca.pem") as b, sender("c", "password", "ca.pem") as c:
        for output in (a, b, c):
            output.put(("events/link", "hello"))
        until(lambda: "certificate is not trusted" in (a.failure or "") and "not authorized" in (b.failure or ""))
        until(lambda: len(heard) == 2)
        assert [got[:2] for got in heard] == [("c/status", "online"), ("c/events/link", "hello")]
