"""Kafka's config providers, by which a file says where a secret is: ``${env:NAME}``."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import javaproperties

from stream_pace.errors import ConfigError
from stream_pace.host.text import read_settings_file

PREFIX = "config.providers"
#: The provider's name, then a path if it takes one, and a key.
_REFERENCE = re.compile(r"\$\{([^}:]*):(?:([^}:]*):)?([^}]*)\}")


def _from_variable(path: str, key: str) -> str:
    if key not in os.environ:
        raise ConfigError(f"the variable {key} is not set. Set it, or write the value in the file.")
    return os.environ[key]


def _from_file(path: str, key: str) -> str:
    try:
        return javaproperties.loads(read_settings_file(Path(path)))[key]
    except (KeyError, javaproperties.InvalidUEscapeError):
        raise ConfigError(f"{path} is not a properties file that has {key}.") from None


def _from_folder(path: str, key: str) -> str:
    return read_settings_file(Path(path) / key).strip()


_BY_CLASS: dict[str, Callable[[str, str], str]] = {
    "EnvVarConfigProvider": _from_variable,
    "FileConfigProvider": _from_file,
    "DirectoryConfigProvider": _from_folder,
}
#: The names that a file may use without declaring them.
_USUAL = {"env": _from_variable, "file": _from_file, "dir": _from_folder}


def is_reference(value: str) -> bool:
    return bool(_REFERENCE.fullmatch(value))


def resolved(value: str, entries: Mapping[str, str | None]) -> str:
    """``entries`` are the whole file's. As in Java, a name that is no provider's is only text."""

    def replace(reference: re.Match[str]) -> str:
        name, path, key = reference.groups("")
        declared = entries.get(f"{PREFIX}.{name}.class")
        provider = _BY_CLASS.get(declared.rpartition(".")[2]) if declared else _USUAL.get(name)
        if provider:
            return provider(path, key)
        if declared:
            raise ConfigError(
                f"the config provider {name} is not supported. Use one of {', '.join(_BY_CLASS)}."
            )
        return reference[0]

    return _REFERENCE.sub(replace, value)
