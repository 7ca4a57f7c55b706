"""Where an MQTT broker is, and how to get in. No message here repeats a URL, which may hold a password."""

import os
import ssl
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from rangeslot import config
from rangeslot.errors import InputError
from rangeslot.files import KB, MB, read_limited
from rangeslot.networkfile import decode_text

PASSWORD_VARIABLE = "RANGESLOT_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_URL = 1024
_FORM = "write mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS."


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    prefix: str = "rangeslot"

    def __str__(self) -> str:
        return f"the broker {f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def broker(value: Any) -> Broker:
    """The reader of `mqtt`."""
    written = config.text(value)
    try:
        url = urlsplit(written if "://" in written else f"mqtt://{written}")
        host, port = url.hostname or "", url.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"the broker's host or port cannot be read; {_FORM}") from None
    if url.password is not None:
        raise InputError(f"others can read a password in a URL; set {PASSWORD_VARIABLE} or give --mqtt-password-file.")
    user, prefix = unquote(url.username or ""), unquote(url.path).strip("/") or Broker.prefix
    if set(prefix) & set("+#") or "#" in written or prefix.startswith("$"):
        raise InputError("the topics' prefix cannot hold + or #, or start with $; use plain words.")
    plain = len(written) <= _LONGEST_URL and f"{written}{user}{prefix}".isprintable() and " " not in host
    if url.scheme not in _PORTS or not host or port == 0 or url.query or not plain:
        raise InputError(f"this is no broker's URL; {_FORM}")
    return Broker(host, port or _PORTS[url.scheme], url.scheme == "mqtts", user or None, prefix)


def read_password(path: str | None) -> bytes | None:
    """The file's first line, or else the environment's."""
    if not path:
        return os.fsencode(os.environ.get(PASSWORD_VARIABLE, "")) or None
    password = _text("password file", path, 4 * KB).partition("\n")[0].removesuffix("\r")
    if not password:
        raise InputError(f"the password file {path} has an empty first line: put the password there.")
    return password.encode()


def tls_context(authority: str | None) -> ssl.SSLContext:
    """Trusts the certificates in this file, or else the system's, and checks the host's name."""
    if not authority:
        return ssl.create_default_context()
    certificates = _text("CA file", authority, MB).encode("ascii", "ignore").decode()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(cadata=certificates)
    except (ssl.SSLError, ValueError):
        raise InputError(f"the CA file {authority} holds no certificate: give one in PEM form.") from None
    return context


def _text(what: str, path: str, limit_bytes: int) -> str:
    try:
        data = read_limited(path, limit_bytes)
    except InputError as error:
        raise InputError(f"the {what} {path} {error}") from None
    try:
        return decode_text(data)
    except InputError:
        raise InputError(f"the {what} {path} is not text: check that it is the right file.") from None
