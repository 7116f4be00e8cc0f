"""What a markets file does to the markets that an app has stored."""

from collections.abc import Mapping
from typing import Literal

import msgspec

from stream_pace.errors import ConfigError, listed, quoted
from stream_pace.pacing.definition import Definition

_MAX_DIFFERENCES = 20
#: The newest format that release 0.2.0 reads.
_FORMAT_OF_0_2 = 3
_SPREAD_FOR_GOOD = (
    "A spread market stays spread. Keep spread = true, or open a market with another name and "
    "send the items to that."
)


def old_rule_warning(epoch: int) -> str:
    return (
        f"Epoch {epoch} was opened by release 0.2.0 and keeps that release's adaptive rule, which "
        "can give one agent every item. Once every worker and monitor is upgraded, raise the epoch "
        f"to {epoch + 1}. That fixes it and keeps the agents' state."
    )


class Change(msgspec.Struct, kw_only=True):
    market: str
    effect: Literal["none", "added", "new_epoch", "refused", "older", "absent"]
    stored_epoch: int | None = None
    epoch: int | None = None
    differences: list[str] = []
    #: In a new epoch: the agents that keep their state, start afresh, and leave.
    kept: list[str] = []
    afresh: list[str] = []
    removed: list[str] = []
    #: The app has stored nothing yet in the format that this market needs.
    needs_upgrade: bool = False
    #: The format in which a new epoch would be stored.
    format: int | None = None
    #: The stored epoch has a rule that has since been corrected.
    has_old_rule: bool = False
    #: The file would end the market's spread, which no epoch may do.
    ends_spread: bool = False

    def describe(self) -> str:
        headline = {
            "none": f"is unchanged, in epoch {self.epoch}.",
            "added": f"is new. It opens in epoch {self.epoch}.",
            "new_epoch": f"goes from epoch {self.stored_epoch} to epoch {self.epoch}.",
            "refused": f"differs from the one running as epoch {self.stored_epoch} "
            "(stored -> file):",
            "older": f"goes on in epoch {self.stored_epoch}; the file is older.",
            "absent": "is not in the file. It goes on as it is stored.",
        }[self.effect]
        details = self.differences[:_MAX_DIFFERENCES]
        if more := len(self.differences) - len(details):
            details.append(f"and {more:,} more")
        for label, names in (
            ("Keeping their state", self.kept),
            ("Starting afresh", self.afresh),
            ("Leaving", self.removed),
        ):
            if names:
                details.append(f"{label}: {listed(names)}.")
        if self.has_old_rule and self.effect == "new_epoch":
            details.append("This ends release 0.2.0's faulty adaptive rule.")
        elif self.has_old_rule:
            details.append(old_rule_warning(self.stored_epoch or 0))
        if self.needs_upgrade:
            is_newer = (self.format or 0) > _FORMAT_OF_0_2
            too_old = "Releases 0.1.0 and 0.2.0" if is_newer else "Release 0.1.0"
            details.append(f"{too_old} cannot run it. Upgrade every worker and monitor first.")
        text = "\n  ".join([f"Market {quoted(self.market)} {headline}", *details])
        if self.ends_spread:
            text += f"\n{_SPREAD_FOR_GOOD}"
        elif self.effect == "refused":
            text += f"\nSet epoch = {(self.epoch or 0) + 1} to make the change, or undo it."
        return text


def compare(name: str, configured: Definition | None, stored: Definition | None) -> Change:
    change = Change(market=name, effect="none")
    change.epoch = configured.epoch if configured else None
    change.stored_epoch = stored.epoch if stored else None
    change.has_old_rule = stored.has_old_rule if stored else False
    if configured is None or stored is None:
        change.effect = "added" if configured else "absent"
    elif configured.epoch < stored.epoch:
        change.effect = "older"
    elif stored.spread and not configured.spread:
        change.effect = "refused"
        change.differences = stored.differences(configured)
        change.ends_spread = True
    elif configured.epoch > stored.epoch:
        change.effect = "new_epoch"
        change.differences = stored.differences(configured)
        change.kept = configured.kept_agents(stored)
        kept = set(change.kept)
        change.afresh = [agent for agent in configured.agents if agent not in kept]
        change.removed = [agent for agent in stored.agents if agent not in configured.agents]
    elif differences := stored.differences(configured):
        change.effect = "refused"
        change.differences = differences
    return change


def compare_all(
    configured: Mapping[str, Definition], stored: Mapping[str, Definition]
) -> list[Change]:
    """One entry for each market of either."""
    newest_format = max((market.state_format for market in stored.values()), default=None)
    changes = [
        compare(name, configured.get(name), stored.get(name)) for name in {**configured, **stored}
    ]
    for change in changes:
        if change.effect in ("added", "new_epoch"):
            change.format = configured[change.market].state_format
            change.needs_upgrade = newest_format is not None and change.format > newest_format
    return changes


def refuse_conflicts(changes: list[Change]) -> None:
    """A change within an epoch is refused, and so is the end of a market's spread."""
    if refused := [change.describe() for change in changes if change.effect == "refused"]:
        raise ConfigError("\n".join(refused))


def supersedes(name: str, configured: Definition, stored: Definition | None) -> bool:
    """Whether the markets file opens a new epoch of this market."""
    change = compare(name, configured, stored)
    refuse_conflicts([change])
    return change.effect in ("added", "new_epoch")
