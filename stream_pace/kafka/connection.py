"""Where Kafka is and how to log in, set once for every client library.

A pickled client names ``Connection`` here, so it cannot move.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_pace.errors import ConfigError, quoted
from stream_pace.host import logs
from stream_pace.host.tls import tls_context
from stream_pace.host.variables import in_effect, variable, with_sources
from stream_pace.kafka.login import oauth
from stream_pace.kafka.login.java_style import UNSUPPORTED
from stream_pace.kafka.login.properties import PROPERTIES, read_properties, secrets_in

if TYPE_CHECKING:
    from stream_pace.registry.client import Registry

DEFAULT_BOOTSTRAP = "127.0.0.1:9092"
DEFAULT_APP = "stream-pace"
TOPICS = ("items", "decisions", "rejected", "state")

_CHOICES = {
    "security.protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl.mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"),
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

    @property
    def is_secured(self) -> bool:
        return bool(self.client_settings["security_protocol"] != "PLAINTEXT")

    @property
    def tokens(self) -> oauth.Tokens | None:
        return self.client_settings.get("sasl_oauth_token_provider")

    @cached_property
    def known_brokers(self) -> list[tuple[str, int]]:
        """The addresses that this process last heard of, for when no bootstrap server answers."""
        return []

    @cached_property
    def registry(self) -> "Registry | None":
        """Only workers and ``verify`` read items, so only they meet mistakes in its settings."""
        from stream_pace.registry.client import URL, Registry

        return Registry(self.security, self.topic("items")) if URL in self.security else None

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
            tls = tls_context(self.security, "ssl.")
            settings["ssl_context"] = tls
            tls.check_hostname = self._choice("ssl.endpoint.identification.algorithm") == "HTTPS"
        if "SASL" in protocol:
            logs.hide_logins()
            settings["sasl_mechanism"] = self._mechanism()
        if settings.get("sasl_mechanism") == "OAUTHBEARER":
            settings["sasl_oauth_token_provider"] = oauth.Tokens(self.security)
        elif "SASL" in protocol:
            for name in ("username", "password"):
                key = f"sasl.{name}"
                if key not in self.security:
                    raise ConfigError(f"{protocol} needs {key}. Set it, or {variable(key)}.")
                settings[f"sasl_plain_{name}"] = self.security[key]
        return settings

    def check_login(self) -> Mapping[str, Any]:
        """Raise now, before any client starts, if the settings for Kafka have a mistake."""
        return self.client_settings

    def check_registry(self) -> "Registry | None":
        """Raise now, before any item needs it, if the registry's settings have a mistake."""
        return self.registry

    def _choice(self, key: str) -> str:
        choices = _CHOICES[key]
        choice = self.security.get(key, choices[0]).upper()
        if choice not in choices:
            raise ConfigError(f"{key} is {quoted(choice)}. Use one of {', '.join(choices)}.")
        return choice

    def _mechanism(self) -> str:
        if refusal := UNSUPPORTED.get(self.security.get("sasl.mechanism", "").upper()):
            raise ConfigError(f"sasl.mechanism: {refusal}")
        mechanism = self._choice("sasl.mechanism")
        stray = [key for key in self.security if key.startswith(oauth.PREFIX)]
        if stray and mechanism != "OAUTHBEARER":
            raise ConfigError(f"{stray[0]} is set, but sasl.mechanism is not OAUTHBEARER.")
        return mechanism


def configure(
    bootstrap: str | None = None, app: str | None = None, properties: Path | str | None = None
) -> Connection:
    """An argument beats a variable, which beats the properties file."""
    try:
        return _configure(bootstrap, app, properties)
    except ConfigError as error:
        sources = {variable(key): [key] for key in PROPERTIES if os.environ.get(variable(key))}
        for key, given, words in [
            ("bootstrap", bootstrap, "The bootstrap address"),
            ("app", app, "The app name"),
            ("properties", properties, os.environ.get(variable("properties"), "")),
        ]:
            name = variable(key)
            if os.environ.get(name) and (given is None or name in in_effect):
                sources[name] = [words]
        raise ConfigError(with_sources(str(error), sources)) from None


def configure_another(bootstrap: str | None, app: str, properties: Path | None) -> Connection:
    """The same app on a second cluster, which must not be sent the first one's credentials."""
    security = read_properties(properties) if properties else {}
    logs.hide(secrets_in(security))
    in_file = security.pop("bootstrap.servers", None)
    if not (servers := bootstrap or in_file):
        raise ConfigError(f"{properties} has no bootstrap.servers. Add it, or give the address.")
    return _checked(servers, app, security)


def _configure(bootstrap: str | None, app: str | None, properties: Path | str | None) -> Connection:
    path = properties or os.environ.get(variable("properties"))
    security = read_properties(Path(path)) if path else {}
    in_file = security.pop("bootstrap.servers", DEFAULT_BOOTSTRAP)
    security |= {key: value for key in PROPERTIES if (value := os.environ.get(variable(key)))}
    logs.hide(secrets_in(security))

    if app is None:
        app = os.environ.get(variable("app")) or DEFAULT_APP
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", app):
        raise ConfigError(
            f"The app name {quoted(app)} cannot prefix a topic. Use up to 200 letters, digits, "
            "dots, dashes and underscores, starting with a letter or digit."
        )
    servers = bootstrap or os.environ.get(variable("bootstrap")) or in_file
    return _checked(servers, app, security)


def _checked(servers: str, app: str, security: Mapping[str, str]) -> Connection:
    connection = Connection(",".join(map(_address, servers.split(","))), app, security)
    connection.check_login()
    return connection


def _address(server: str) -> str:
    match = _ADDRESS.fullmatch(server.strip().rpartition("://")[2])
    if not match or int(match[2] or 9092) not in range(1, 65536):
        # Whatever stands before an @ may be a password.
        shown = quoted(server.rpartition("@")[2])
        raise ConfigError(f"The bootstrap address {shown} must be just HOST:PORT.")
    return f"{match[1]}:{match[2] or 9092}"
