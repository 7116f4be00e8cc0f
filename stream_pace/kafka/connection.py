"""Where Kafka is and how to log in, set once for every client library."""

import contextlib
import logging
import os
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from stream_pace.errors import ConfigError, quoted, suggestion
from stream_pace.host import logs
from stream_pace.host.text import read_settings_file
from stream_pace.host.variables import in_effect, variable, with_sources

log = logging.getLogger(__name__)

DEFAULT_BOOTSTRAP = "127.0.0.1:9092"
DEFAULT_APP = "stream-pace"
TOPICS = ("items", "decisions", "rejected", "state")

#: librdkafka's names. Each is also a variable: ``sasl.password`` is STREAM_PACE_SASL_PASSWORD.
PROPERTIES = (
    "security.protocol",
    "sasl.mechanism",
    "sasl.username",
    "sasl.password",
    "ssl.ca.location",
    "ssl.certificate.location",
    "ssl.key.location",
    "ssl.key.password",
    "ssl.endpoint.identification.algorithm",
)
_ALIASES = {"sasl.mechanisms": "sasl.mechanism", "metadata.broker.list": "bootstrap.servers"}
_CHOICES = {
    "security.protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl.mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"),
    "ssl.endpoint.identification.algorithm": ("HTTPS", "NONE"),
}
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d{1,5}))?")


@dataclass(frozen=True)
class Connection:
    """One app on one cluster. Build it with ``configure``."""

    bootstrap: str
    app: str
    security: Mapping[str, str] = field(default_factory=dict, repr=False)

    def topic(self, suffix: str) -> str:
        return f"{self.app}.{suffix}"

    def variables(self) -> dict[str, str]:
        """The environment in which a command would make this same connection."""
        named = {"bootstrap": self.bootstrap, "app": self.app, **self.security}
        return {variable(key): value for key, value in named.items()}

    @cached_property
    def client_settings(self) -> dict[str, Any]:
        """Keywords that kafka-python and aiokafka both take."""
        protocol = self._choice("security.protocol")
        settings: dict[str, Any] = {
            "bootstrap_servers": self.bootstrap.split(","),
            "client_id": "stream-pace",
            "security_protocol": protocol,
        }
        for prefix in ("sasl", "ssl"):
            stray = [key for key in self.security if key.startswith(prefix)]
            if stray and prefix.upper() not in protocol:
                usable = [p for p in _CHOICES["security.protocol"] if prefix.upper() in p]
                raise ConfigError(
                    f"{stray[0]} is set, but security.protocol is {protocol}, which would not "
                    f"use it. Set security.protocol to {' or '.join(usable)}."
                )
        if "SSL" in protocol:
            settings["ssl_context"] = self._tls_context()
        if "SASL" in protocol:
            settings["sasl_mechanism"] = self._choice("sasl.mechanism")
            for name in ("username", "password"):
                key = f"sasl.{name}"
                if key not in self.security:
                    raise ConfigError(f"{protocol} needs {key}. Set it, or {variable(key)}.")
                settings[f"sasl_plain_{name}"] = self.security[key]
        return settings

    def _choice(self, key: str) -> str:
        choices = _CHOICES[key]
        choice = self.security.get(key, choices[0]).upper()
        if choice not in choices:
            raise ConfigError(f"{key} is {quoted(choice)}. Use one of {', '.join(choices)}.")
        return choice

    def _tls_context(self) -> ssl.SSLContext:
        get, key = self.security.get, "ssl.ca.location"
        try:
            context = _trusting(get(key))
            key = "ssl.certificate.location"
            if certificate := get(key):
                # An empty password fails at once, where none would ask at the terminal.
                password = get("ssl.key.password", "")
                context.load_cert_chain(certificate, get("ssl.key.location"), password)
        except OSError as error:
            raise ConfigError(
                f"Cannot load {key} {get(key)}: {error.strerror or error}. Give PEM files, and "
                "ssl.key.password if the key is encrypted."
            ) from None
        context.check_hostname = self._choice("ssl.endpoint.identification.algorithm") == "HTTPS"
        return context


def _trusting(location: str | None) -> ssl.SSLContext:
    """A context that trusts the authorities in a PEM file or a folder, or else the system's."""
    if location is None or location == "probe":  # librdkafka's word for the system's.
        return ssl.create_default_context()
    if not Path(location).is_dir():
        return ssl.create_default_context(cafile=location)
    # OpenSSL finds a folder's files only by hashed names, which few people give them.
    context = ssl.create_default_context(capath=location)
    for file in sorted(Path(location).iterdir()):
        with contextlib.suppress(OSError):  # A folder holds keys and notes too.
            context.load_verify_locations(file)
    if not context.cert_store_stats()["x509"]:
        raise OSError("the folder holds no PEM certificate")
    return context


def configure(
    bootstrap: str | None = None, app: str | None = None, properties: Path | str | None = None
) -> Connection:
    """An argument beats a variable, which beats the kcat-style properties file."""
    try:
        return _configure(bootstrap, app, properties)
    except ConfigError as error:
        sources = {variable(key): [key] for key in PROPERTIES if os.environ.get(variable(key))}
        for key, given, words in [
            ("bootstrap", bootstrap, "The bootstrap address"),
            ("app", app, "The app name"),
            ("properties", properties, os.environ.get(variable("properties"), "")),
        ]:
            if os.environ.get(name := variable(key)) and (given is None or name in in_effect):
                sources[name] = [words]
        raise ConfigError(with_sources(str(error), sources)) from None


def _configure(bootstrap: str | None, app: str | None, properties: Path | str | None) -> Connection:
    path = properties or os.environ.get(variable("properties"))
    security = _read_properties(Path(path)) if path else {}
    in_file = security.pop("bootstrap.servers", DEFAULT_BOOTSTRAP)
    security |= {key: value for key in PROPERTIES if (value := os.environ.get(variable(key)))}
    logs.hide(value for key, value in security.items() if key.endswith("password"))

    if app is None:
        app = os.environ.get(variable("app")) or DEFAULT_APP
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", app):
        raise ConfigError(
            f"The app name {quoted(app)} cannot prefix a topic. Use up to 200 letters, digits, "
            "dots, dashes and underscores, starting with a letter or digit."
        )
    servers = bootstrap or os.environ.get(variable("bootstrap")) or in_file
    connection = Connection(",".join(map(_address, servers.split(","))), app, security)
    _ = connection.client_settings  # Mistakes surface here, before any client starts.
    return connection


def _address(server: str) -> str:
    match = _ADDRESS.fullmatch(server.strip().rpartition("://")[2])
    if not match or int(match[2] or 9092) not in range(1, 65536):
        # Whatever stands before an @ may be a password.
        shown = quoted(server.rpartition("@")[2])
        raise ConfigError(f"The bootstrap address {shown} must be just HOST:PORT.")
    return f"{match[1]}:{match[2] or 9092}"


def _read_properties(path: Path) -> dict[str, str]:
    found = {}
    for number, line in enumerate(read_settings_file(path).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        # The line itself is never shown: it may hold a password.
        if not equals or not re.fullmatch(r"[a-z0-9._]+", key):
            raise ConfigError(f"{path}, line {number}: expected a lower-case name=value.")
        key = _ALIASES.get(key, key)
        if key in (*PROPERTIES, "bootstrap.servers"):
            found[key] = value
        elif key.startswith(("ssl.", "sasl.", "security.")):
            raise ConfigError(
                f"{path}, line {number}: {key} is not supported. {suggestion(key, PROPERTIES)}"
            )
        else:
            log.warning("%s, line %d: the property is not one stream-pace uses.", path, number)
    if not found:
        raise ConfigError(f"{path} has no settings. Write one name=value per line.")
    return {key: value for key, value in found.items() if value}
