"""The entry point: built-in commands, and those that other packages offer."""

import io
import sys
from importlib import metadata
from typing import Annotated

import typer

from stream_pace.cli import commands
from stream_pace.cli.options import with_option_groups
from stream_pace.cli.outcome import exit_code_of
from stream_pace.host import logs

_BUILT_IN = (
    commands.broker,
    commands.check,
    commands.decide,
    commands.status,
    commands.tail,
    commands.worker,
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(metadata.version("stream-pace"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Share a stream of items fairly among competing agents, with PACE, on Kafka.

    Start with: stream-pace demo
    """


def build(only: str | None = None) -> typer.Typer:
    """The command line. If ``only`` is a command, the others are not loaded."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    offered = {entry.name: entry for entry in metadata.entry_points(group="stream_pace.commands")}
    built_in = {command.__name__: command for command in _BUILT_IN}
    names = sorted({*offered, *built_in})
    for name in [only] if only in names else names:
        app.command(name)(with_option_groups(built_in.get(name) or offered[name].load()))
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # JSON and TOML are UTF-8, whatever the locale is.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    logs.set_up()
    app = build(sys.argv[1] if len(sys.argv) > 1 else None)
    sys.exit(exit_code_of(lambda: app(prog_name="stream-pace")))
