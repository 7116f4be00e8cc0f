"""The entry point: built-in commands, and those that other packages offer."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from stream_pace import __version__
from stream_pace.cli import commands
from stream_pace.cli.options import with_option_groups
from stream_pace.cli.outcome import exit_code_of
from stream_pace.host import logs, variables

_BUILT_IN = (
    commands.broker,
    commands.check,
    commands.compile,
    commands.decide,
    commands.move,
    commands.serve,
    commands.status,
    commands.tail,
    commands.worker,
)


class _Command(TyperCommand):
    """Keeps track of the options that come from variables, so that errors can name those."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with self._naming_variables(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with self._naming_variables(ctx):
            return super().invoke(ctx)

    @contextmanager
    def _naming_variables(self, ctx: Any) -> Iterator[None]:
        self._note_variables(ctx)
        try:
            yield
        except typer.BadParameter as error:
            self._note_variables(ctx)
            name = variables.variable(error.param.opts[0] if error.param else str(error.param_hint))
            error.param_hint = name if name in variables.in_effect else error.param_hint
            raise

    def _note_variables(self, ctx: Any) -> None:
        for parameter in self.params:
            source = ctx.get_parameter_source(parameter.name)
            if source is not None and source.name == "ENVIRONMENT":
                name = str(parameter.envvar)
                variables.in_effect[name] = list(parameter.opts)
                # A short value, such as 1, could stand in a message for anything.
                if len(os.environ[name]) > 2:
                    variables.in_effect[name].append(os.environ[name])


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(__version__)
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
    if only in names:
        names = [only]
    for name in names:
        app.command(name, cls=_Command)(
            with_option_groups(built_in.get(name) or offered[name].load())
        )
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # JSON and TOML are UTF-8, whatever the locale is.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    logs.set_up()
    variables.drop_service_links()
    app = build(sys.argv[1] if len(sys.argv) > 1 else None)
    sys.exit(exit_code_of(lambda: app(prog_name="stream-pace")))
