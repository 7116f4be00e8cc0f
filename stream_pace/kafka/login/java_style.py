"""The client.properties of Java's clients: its syntax, its JAAS line and its stores."""

import re
from collections.abc import Iterator

import javaproperties

from stream_pace.errors import ConfigError

_INSTEAD = "Log in with SCRAM, PLAIN, OAUTHBEARER or a client certificate."
UNSUPPORTED = {
    "GSSAPI": f"Kerberos is not supported. {_INSTEAD}",
    "AWS_MSK_IAM": f"MSK IAM is not supported. {_INSTEAD}",
}
_ONLY_JAVAS = re.compile(
    r"^\s*(sasl\.jaas\.config|config\.providers|(schema\.registry\.)?ssl\.(trust|key)store\.\w+)\b"
    # A colon after a name, or one that Properties.store has escaped in an address.
    r"|^\s*(bootstrap\.servers|security\.protocol|[\w.]+\.url)[ \t]*(:|=.*\\:)",
    re.MULTILINE,
)
_STORES = {
    "truststore.location": "ca.location",
    "truststore.certificates": "ca.pem",
    "keystore.location": "certificate.location",
}
#: A store's kind is told from its content, and Python chooses among TLS 1.2 and 1.3.
_NEEDLESS = re.compile(
    r"(schema\.registry\.)?ssl\.((trust|key)store\.(type|password)|protocol|enabled\.protocols)"
    r"|sasl\.login\.[a-z.]+\.(ms|seconds|factor|jitter)|config\.providers(\..*)?"
)
_LOGIN = re.compile(
    r"\s*([\w.$]+)\s+(?:required|requisite|sufficient|optional)\b(.*?);?\s*", re.S | re.I
)
_OPTION = re.compile(
    r"""\s*([\w.$-]+)\s*=\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^\s"';]+)""", re.S
)
_OPTIONS = {
    "username": "sasl.username",
    "password": "sasl.password",
    "clientId": "sasl.oauthbearer.client.id",
    "clientSecret": "sasl.oauthbearer.client.secret",
    "scope": "sasl.oauthbearer.scope",
}
#: Only Kerberos uses the first, but many files for other mechanisms have it.
_NEEDLESS_OPTIONS = ("serviceName", "debug")


def is_java_style(text: str) -> bool:
    return bool(_ONLY_JAVAS.search(text))


def entries(text: str) -> Iterator[tuple[int, str, str | None]]:
    """Each entry's line, name and value. The value is None if the line cannot be read."""
    number = 1
    try:
        for element in javaproperties.parse(text):
            if isinstance(element, javaproperties.KeyValue):
                key = element.key
                value = element.value.strip()
                if key == "ssl.endpoint.identification.algorithm":
                    value = value or "none"  # To Java, an empty value turns the check off.
                # A word alone on its line would be a name to Java, but may be a stray password.
                yield number, key, None if element.source.strip() == key else value
            number += element.source.count("\n")
    except javaproperties.InvalidUEscapeError:
        yield number, "", None


def translate(key: str, value: str) -> dict[str, str] | None:
    """The settings that one of Java's properties stands for, or None if it is not one."""
    prefix, _, name = key.rpartition("ssl.")
    if key == "sasl.jaas.config":
        return _login(value) if value else {}
    if name in _STORES and prefix in ("", "schema.registry.") and name != key:
        return {f"{prefix}ssl.{_STORES[name]}": value}
    if key in ("ssl.keystore.key", "ssl.keystore.certificate.chain"):
        raise ConfigError(
            f"{key} is not supported. Put the key and the certificates in one PEM file, "
            "and give it as ssl.keystore.location."
        )
    if key.endswith("callback.handler.class"):
        if "IAM" in value:
            raise ConfigError(UNSUPPORTED["AWS_MSK_IAM"])
        return {} if value.endswith(".OAuthBearerLoginCallbackHandler") else None
    return {} if _NEEDLESS.fullmatch(key) else None


def _login(config: str) -> dict[str, str]:
    """
    >>> _login("org.example.ScramLoginModule required username='ann' password=pw;")
    {'sasl.username': 'ann', 'sasl.password': 'pw'}
    """
    login = _LOGIN.fullmatch(config)
    if not login or _OPTION.sub("", login[2]).strip():
        raise ConfigError(
            "sasl.jaas.config must be like: org.apache.kafka.common.security.scram."
            'ScramLoginModule required username="..." password="...";'
        )
    for mark, mechanism in (("Krb5", "GSSAPI"), ("IAM", "AWS_MSK_IAM")):
        if mark in login[1]:
            raise ConfigError(UNSUPPORTED[mechanism])
    options = {name: _unquoted(value) for name, value in _OPTION.findall(login[2])}
    extensions = [f"{n[10:]}={value}" for n, value in options.items() if n.startswith("extension_")]
    found = {"sasl.oauthbearer.extensions": ",".join(extensions)} if extensions else {}
    for name, value in options.items():
        if name in _OPTIONS:
            found[_OPTIONS[name]] = value
        elif not name.startswith("extension_") and name not in _NEEDLESS_OPTIONS:
            raise ConfigError(
                f"sasl.jaas.config may have only {', '.join(_OPTIONS)} and extensions."
            )
    return found


def _unquoted(value: str) -> str:
    return re.sub(r"\\(.)", r"\1", value[1:-1]) if value[0] in "\"'" else value
