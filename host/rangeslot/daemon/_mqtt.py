"""Events as MQTT messages."""

import hashlib
import json
import socket
import ssl
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from rangeslot.coordinator.events import Event
from rangeslot.daemon._broker import Broker

Message = tuple[str, str]  # the topic below the prefix, and the payload

_KEEPALIVE_S = 15
_LONGEST_PAUSE_S = 4  # between tries to connect
_PATIENCE_S = 3.0
_FAREWELL_S = 0.5
_WINDOW_BYTES = 2**18
_OVERHEAD_BYTES = 200  # what Python spends on a message besides its text


def topic_level(name: str) -> str:
    """One level of a topic, and another for each name. Percent-decoding gives the name back."""
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, "", errors="surrogatepass") for c in name)


def messages(event: Event) -> Iterator[Message]:
    whole = event.to_json()
    yield f"events/{event.kind}", json.dumps(whole)
    if event.kind == "payload":
        yield f"boards/{topic_level(whole['board'])}/payload", json.dumps(whole)
    elif event.kind == "positions":
        for name, position in whole["positions_m"].items():
            own = {"position_m": position, "sigma_m": whole["sigma_m"].get(name), "reason": whole["reasons"].get(name)}
            yield f"boards/{topic_level(name)}/position", json.dumps({"time_s": whole["time_s"], "board": name, **own})


def weigh(message: Message) -> int:
    return len(message[0]) + len(message[1]) + _OVERHEAD_BYTES


class Publisher:
    """A sink. paho's own queue has no limit, so it is given a window's worth, and the rest waits in ours."""

    def __init__(self, broker: Broker, password: bytes | None, tls: ssl.SSLContext | None) -> None:
        self._prefix = broker.prefix
        self._status_topic = f"{broker.prefix}/status"
        self._trouble: str | None = "it does not answer"
        self._tried = threading.Event()
        self._unsent: deque[tuple[MQTTMessageInfo, int]] = deque()
        self._unsent_bytes = 0
        # With the id of the last run, the broker ends that session now, and its will cannot follow our "online".
        identity = hashlib.sha256(f"{socket.gethostname()}/{broker.prefix}".encode()).hexdigest()
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"rangeslot{identity[:14]}")
        if broker.user:
            client.username_pw_set(broker.user, password)  # type: ignore[arg-type]  # it takes bytes too
        if tls:
            client.tls_set_context(tls)
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_PAUSE_S)
        client.on_connect, client.on_connect_fail, client.on_disconnect = self._answered, self._failed, self._dropped
        client.connect_async(broker.host, broker.port, _KEEPALIVE_S)
        client.loop_start()

    def write(self, message: Message) -> None:
        self._tried.wait(_PATIENCE_S)
        while self._unsent_bytes > _WINDOW_BYTES and not self._trouble:
            if not _left(self._unsent[0][0], _PATIENCE_S):
                raise OSError("it is not taking messages")
            self._unsent_bytes -= self._unsent.popleft()[1]
        if trouble := self._trouble:
            raise OSError(trouble)
        self._unsent.append((self._client.publish(f"{self._prefix}/{message[0]}", message[1]), weigh(message)))
        self._unsent_bytes += weigh(message)

    def close(self) -> None:
        if not self._trouble:
            _left(self._client.publish(self._status_topic, "offline", qos=1, retain=True), _FAREWELL_S)
        self._client.disconnect()
        self._client.loop_stop()

    def _answered(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if not reason.is_failure:
            client.publish(self._status_topic, "online", retain=True)
        self._note(f"it refuses us: {str(reason).lower()}; check the user and password" if reason.is_failure else None)

    def _failed(self, _client: Client, _data: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        if isinstance(error, ssl.SSLCertVerificationError):
            self._note(f"its certificate is not trusted: {error.verify_message}; check the host and --mqtt-ca")
        else:
            self._note(getattr(error, "strerror", None) or str(error or "it does not answer"))

    def _dropped(self, *_: Any) -> None:
        if not self._tried.is_set():
            self._note("it hung up; check the port, and whether it wants mqtts://")
        self._note(self._trouble or "the connection was lost")

    def _note(self, trouble: str | None) -> None:
        self._trouble = trouble
        self._tried.set()


def _left(message: MQTTMessageInfo, timeout_s: float) -> bool:
    """Wait until paho no longer holds a message: it was sent, or went with its connection."""
    with suppress(RuntimeError, ValueError):
        message.wait_for_publish(timeout_s)
        return message.is_published()
    return True
