"""A properties file, in kcat's style or Java's, as settings under librdkafka's names."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from stream_pace.errors import ConfigError, suggestion
from stream_pace.host.text import read_settings_file
from stream_pace.kafka.login import java_style

log = logging.getLogger(__name__)

_TLS = ("ca.location", "ca.pem", "certificate.location", "key.location", "key.password")
_OAUTH = ("method", "grant.type", "token.endpoint.url", "client.id", "client.secret", "scope")
#: Each is also a variable: ``sasl.password`` is STREAM_PACE_SASL_PASSWORD.
PROPERTIES = (
    "security.protocol",
    "sasl.mechanism",
    "sasl.username",
    "sasl.password",
    *(f"sasl.oauthbearer.{name}" for name in (*_OAUTH, "extensions")),
    "https.ca.location",
    "https.ca.pem",
    *(f"ssl.{name}" for name in _TLS),
    "ssl.endpoint.identification.algorithm",
    "schema.registry.url",
    "basic.auth.user.info",
    "basic.auth.credentials.source",
    *(f"schema.registry.ssl.{name}" for name in _TLS),
)
_ALIASES = {
    "sasl.mechanisms": "sasl.mechanism",
    "metadata.broker.list": "bootstrap.servers",
    "sasl.oauthbearer.client.credentials.client.id": "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.credentials.client.secret": "sasl.oauthbearer.client.secret",
    "schema.registry.basic.auth.user.info": "basic.auth.user.info",
    "schema.registry.basic.auth.credentials.source": "basic.auth.credentials.source",
}
#: Vendors' files have these for the sake of other clients. They are not worth a warning.
_TUNING = re.compile(r"acks|client\.(id|dns\.lookup)|.*\.ms|.*serializer|auto\.offset\.reset")


def secrets_in(settings: dict[str, str]) -> Iterator[str]:
    for key, value in settings.items():
        if key.endswith(("password", "secret")):
            yield value
        elif key.endswith("user.info"):
            yield value.partition(":")[2] or value


def read_properties(path: Path) -> dict[str, str]:
    """No error shows a line or a value of the file, which may be a password."""
    text = read_settings_file(path)
    found = dict[str, str]()
    entries = java_style.entries(text) if java_style.is_java_style(text) else _entries(text)
    for number, key, value in entries:
        place = f"{path}, line {number}"
        if value is None or not re.fullmatch(r"[a-z0-9._]+", key):
            raise ConfigError(f"{place}: expected a lower-case name=value.")
        key = _ALIASES.get(key, key)
        try:
            translated = java_style.translate(key, value)
        except ConfigError as error:
            raise ConfigError(f"{place}: {error}") from None
        if translated is not None:
            found |= translated
        elif key in (*PROPERTIES, "bootstrap.servers"):
            found[key] = value
        elif "kerberos" in key:
            raise ConfigError(f"{place}: {java_style.UNSUPPORTED['GSSAPI']}")
        elif key.startswith(("ssl.", "sasl.", "security.")):
            raise ConfigError(f"{place}: {key} is not supported. {suggestion(key, PROPERTIES)}")
        elif not _TUNING.fullmatch(key):
            log.warning("%s: the property is not one stream-pace uses.", place)
    if not found:
        raise ConfigError(f"{path} has no settings. Write one name=value per line.")
    if re.search(r"\{\{|<", found.get("schema.registry.url", "").rpartition("@")[2]):
        log.warning("%s: schema.registry.url is still a placeholder, and is not used.", path)
        del found["schema.registry.url"]
    return {key: value for key, value in found.items() if value}


def _entries(text: str) -> Iterator[tuple[int, str, str | None]]:
    """kcat's style, in which a backslash is only a backslash."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("#", "!")):
            key, equals, value = (part.strip() for part in line.partition("="))
            yield number, key, value if equals else None
