"""A properties file, in kcat's style or Java's, as settings under librdkafka's names."""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from stream_pace.errors import ConfigError, suggestion
from stream_pace.host.text import read_settings_file
from stream_pace.kafka.login import java_style, providers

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
_KEY = re.compile(r"[a-z0-9_-]+(\.[\w-]*)*", re.ASCII)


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
    is_java_style = java_style.is_java_style(text)
    entries = list(java_style.entries(text) if is_java_style else _entries(text))
    by_key = {key: value for _, key, value in entries}
    for number, key, value in entries:
        place = f"{path}, line {number}"
        if value is None or not _KEY.fullmatch(key):
            raise ConfigError(f"{place}: expected a lower-case name=value.")
        try:
            settings = _settings_of(_ALIASES.get(key, key), value, by_key)
        except ConfigError as error:
            raise ConfigError(f"{place}: {error}") from None
        if settings is None:
            log.warning("%s: the property is not one stream-pace uses.", place)
        found |= settings or {}
    if not found:
        raise ConfigError(f"{path} has no settings. Write one name=value per line.")
    if re.search(r"\{\{|<", found.get("schema.registry.url", "").rpartition("@")[2]):
        log.warning("%s: schema.registry.url is still a placeholder, and is not used.", path)
        del found["schema.registry.url"]
    return {key: value for key, value in found.items() if value}


def _settings_of(key: str, value: str, by_key: Mapping[str, str | None]) -> dict[str, str] | None:
    """What one entry sets, or None if it is for some other program."""
    if key == "sasl.jaas.config" and providers.is_reference(value):
        return java_style.translate(key, providers.resolved(value, by_key))
    # Otherwise a JAAS line is parsed first, so that a secret may hold quotes.
    settings = java_style.translate(key, value)
    if settings is None and key in (*PROPERTIES, "bootstrap.servers"):
        settings = {key: value}
    if settings is not None:
        return {name: providers.resolved(text, by_key) for name, text in settings.items()}
    if "kerberos" in key:
        # Another mechanism makes it needless. With none, Java would use Kerberos.
        if not (by_key.get("sasl.mechanism") or by_key.get("sasl.mechanisms")):
            raise ConfigError(java_style.UNSUPPORTED["GSSAPI"])
        return {}
    if key.startswith(("ssl.", "sasl.", "security.")):
        raise ConfigError(f"{key} is not supported. {suggestion(key, PROPERTIES)}")
    return {} if _TUNING.fullmatch(key) else None


def _entries(text: str) -> Iterator[tuple[int, str, str | None]]:
    """kcat's style, in which a backslash is only a backslash."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("#", "!")):
            key, equals, value = (part.strip() for part in line.partition("="))
            yield number, key, value if equals else None
