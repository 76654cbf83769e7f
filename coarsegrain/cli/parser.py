"""The commands and their help. The work is imported only once a command line has been understood."""

import os
import re
from typing import Any

import click

from coarsegrain.errors import InputError, nearest
from coarsegrain.settings import commands as declared
from coarsegrain.settings.declaration import Setting
from coarsegrain.version import __version__


def _option(flag: Setting) -> click.Option:
    if flag.value is None:
        return click.Option([f"--{flag.spelling}/--no-{flag.spelling}", flag.name], default=None)
    return click.Option([f"--{flag.spelling}", flag.name], multiple=True)


class Subcommand(click.Command):
    def __init__(self, name: str, command: declared.Command) -> None:
        self.command, self.flags = command, [one for one in command.settings if one.is_flag]
        parameters: list[click.Parameter] = [_option(flag) for flag in self.flags]
        if command.argument:
            count = -1 if command.argument.endswith("...") else 1
            parameters.append(
                click.Argument(["argument"], metavar=command.argument, nargs=count, required=True)
            )
        text = f"{command.summary}\n\n{command.details}"
        super().__init__(name, params=parameters, help=text, short_help=command.summary)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _with_lists_joined(args, self.flags))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in self.command.sections.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(one.usage, one.description) for one in section if one.is_flag], col_max=32
                )

    def invoke(self, ctx: click.Context) -> None:
        given = {flag.name: _value(flag, ctx.params[flag.name]) for flag in self.flags}
        given = {name: value for name, value in given.items() if value is not None}

        from coarsegrain.cli import commands

        getattr(commands, str(self.name))(*([ctx.params["argument"]] if self.command.argument else []), given)


def _with_lists_joined(words: list[str], flags: list[Setting]) -> list[str]:
    """`--factors 2 4 8` as `--factors 2,4,8`. A word that could be an input is left alone."""
    values = {f"--{flag.spelling}": flag.value for flag in flags}
    joined: list[str] = []
    awaited: str | None = None
    in_list = has_argument = False
    for word in words:
        is_number = re.fullmatch(r"-?\.?\d[\d.,eE+–-]*(k?m)?", word)
        is_name = re.fullmatch(r"\w[\w,-]*", word)
        if awaited:
            in_list = awaited.endswith(",…") and "=" not in awaited
            awaited = None
        elif in_list and (is_number or (is_name and has_argument)) and not os.path.lexists(word):
            word = f"{joined.pop()},{word}"
        else:
            awaited, in_list = values.get(word), False
            has_argument = has_argument or not word.startswith("-")
        joined.append(word)
    return joined


def _value(flag: Setting, given: Any) -> Any:
    """The values of a repeated list flag are joined. For any other repeated flag, the last value counts."""
    if flag.value is None or not given:
        return given if flag.value is None else None
    if not flag.value.endswith(",…"):
        return given[-1]
    return list(given) if "=" in flag.value else ",".join(given)


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            raise InputError(f"There is no command '{args[0]}'. {nearest(args[0], self.commands)}")
        return super().resolve_command(ctx, args)


def build() -> click.Group:
    group = Commands(
        "coarsegrain",
        [Subcommand(name, command) for name, command in declared.COMMANDS.items()],
        help="Coarse-grain ocean model output, diagnose eddy forcing and test closures against it.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    return click.version_option(__version__, message="coarsegrain %(version)s")(group)
