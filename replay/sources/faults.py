"""Rows that cannot be used, and files that can be read in more than one way."""

import logging
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_pace.errors import InputError
from stream_pace.numeric.values import Offsets

log = logging.getLogger(__name__)

_SHOWN = 3
#: By what each means: the options that read a file that way, named as ``read_source`` takes them.
Readings: TypeAlias = Mapping[str, Mapping[str, Any]]
SKIP_READING: Readings = {"To go on without such rows": {"skip_bad_rows": True}}


class Doubt(InputError):
    """The user must choose among ``readings``."""

    def __init__(self, message: str, readings: Readings | None = None) -> None:
        super().__init__(message)
        self.readings = readings or {}

    def with_advice(self, command: Sequence[str] | None) -> InputError:
        """With a line for each reading: ``command`` with more flags or, with none, keywords."""
        lines = [str(self)]
        for meaning, options in self.readings.items():
            if command is None:
                how = ", ".join(f"{name}={value!r}" for name, value in options.items())
            else:
                words = [word for name, value in options.items() for word in _flags(name, value)]
                how = shlex.join([*command, *words])
            lines += [f"  {meaning}:", f"    {how}"]
        return InputError("\n".join(lines))


def _flags(name: str, value: Any) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if value is True:
        return [flag]
    values = [str(each) for each in (value if isinstance(value, list) else [value])]
    if name == "agents" and not any("," in each for each in values):
        values = [",".join(values)]
    return [word for each in values for word in (flag, each)]


class BadRow(Doubt):
    """One row cannot be used, though the others may be."""

    def __init__(
        self, message: str, column: str | None = None, readings: Readings | None = None
    ) -> None:
        super().__init__(message, readings)
        self.column = column


class BadRows:
    """Stops at the first bad row or, if told to skip them, counts them."""

    def __init__(self, file: str, skip: bool, unit: str = "line") -> None:
        self._file = file
        self._skip = skip
        self._unit = unit
        self.count = 0

    def meet(self, number: int, error: InputError) -> None:
        place = f"{self._file}, {self._unit} {number}"
        if isinstance(error, BadRow) and error.column is not None:
            place += f", column {error.column}"
        if not self._skip:
            message = f"{place}: {error} --skip-bad-rows goes on without such rows."
            raise Doubt(message, getattr(error, "readings", None) or SKIP_READING) from None
        self.count += 1
        if self.count <= _SHOWN:
            log.warning("Skipped %s: %s", place, error)

    def report(self) -> None:
        if self.count:
            rows = "row" if self.count == 1 else "rows"
            log.warning("Skipped %s bad %s of %s.", f"{self.count:,}", rows, self._file)


class Faults:
    """The bad rows of a table that is read a column at a time. Only those shown are explained."""

    def __init__(self) -> None:
        self._kinds: list[tuple[Offsets, Callable[[int], InputError]]] = []

    def add(self, rows: Offsets, explain: Callable[[int], InputError]) -> None:
        if len(rows):
            self._kinds.append((rows, explain))

    def settle(
        self, count: int, number_of: Callable[[int], int], bad_rows: BadRows
    ) -> NDArray[np.bool_]:
        """Raise at the first bad row, or report them all. Returns whether each row is good."""
        is_good = np.ones(count, bool)
        for rows, _ in self._kinds:
            is_good[rows] = False
        bad = np.flatnonzero(~is_good)
        for row in bad[:_SHOWN].tolist():
            explain = next(explain for rows, explain in self._kinds if row in rows)
            bad_rows.meet(number_of(row), explain(row))
        bad_rows.count += len(bad[_SHOWN:])
        bad_rows.report()
        return is_good
