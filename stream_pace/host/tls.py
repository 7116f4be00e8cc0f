"""TLS contexts from PEM files, and what to do about a Java key store."""

import contextlib
import re
import shlex
import ssl
from collections.abc import Mapping
from pathlib import Path

from stream_pace.errors import ConfigError

#: The first bytes of JKS, of JCEKS, and of PKCS #12, which Java also keeps in files named .jks.
_STORE = re.compile(
    rb"\xfe\xed\xfe\xed|\xce\xce\xce\xce|\x30(\x80|\x82..|\x83...)\x02\x01\x03", re.S
)
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----(.*?)-----END CERTIFICATE-----", re.S)


def tls_context(settings: Mapping[str, str], prefix: str) -> ssl.SSLContext:
    """From the settings whose names start with ``prefix``, such as ``"ssl."``."""
    get = settings.get
    key = f"{prefix}ca.location"
    try:
        if (inline := get(f"{prefix}ca.pem")) and not get(key):
            key = f"{prefix}ca.pem"
            context = ssl.create_default_context(cadata=_tidy(inline))
        else:
            context = _trusting(get(key))
        key = f"{prefix}certificate.location"
        if certificate := get(key):
            if is_java_store(certificate):
                raise key_store_error(certificate)
            # An empty password fails at once, where none would ask at the terminal.
            password = get(f"{prefix}key.password", "")
            context.load_cert_chain(certificate, get(f"{prefix}key.location"), password)
    except OSError as error:
        place = key if key.endswith(".pem") else f"{key} {get(key)}"
        raise ConfigError(
            f"Cannot load {place}: {error.strerror or error}. Give PEM files, and "
            f"{prefix}key.password if the key is encrypted."
        ) from None
    return context


def is_java_store(location: str) -> bool:
    """By its first bytes or, if it cannot be read, by its name."""
    try:
        with Path(location).open("rb") as file:
            return bool(_STORE.match(file.read(8)))
    except OSError:
        return location.lower().endswith((".jks", ".p12", ".pfx"))


def key_store_error(location: str) -> ConfigError:
    return ConfigError(
        f"{location} is a Java key store, and stream-pace reads only PEM. Convert it with: "
        f"keytool -importkeystore -srckeystore {shlex.quote(location)} -destkeystore client.p12 "
        "-deststoretype PKCS12 && openssl pkcs12 -in client.p12 -nodes -out client.pem  "
        "Then set ssl.keystore.type=PEM and ssl.keystore.location=client.pem."
    )


def _trusting(location: str | None) -> ssl.SSLContext:
    """A context that trusts the authorities in a PEM file or a folder, or else the system's."""
    if location is None or location == "probe":  # librdkafka's word for the system's.
        return ssl.create_default_context()
    if is_java_store(location):
        raise ConfigError(
            f"{location} is a Java trust store, and stream-pace reads only PEM. Convert it with: "
            f"keytool -list -rfc -keystore {shlex.quote(location)} > ca.pem  "
            "Then give ca.pem in its place, with ssl.truststore.type=PEM in a Java-style file."
        )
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


def _tidy(inline: str) -> str:
    """A properties file joins a certificate's lines into one."""
    bodies = [
        re.sub(r"\\n|[^\w+/=]", "", body, flags=re.A) for body in _CERTIFICATE.findall(inline)
    ]
    if not bodies:
        raise OSError("it holds no PEM certificate")
    return "".join(f"{ssl.PEM_HEADER}\n{body}\n{ssl.PEM_FOOTER}\n" for body in bodies)
