"""The commands and their help. The work is imported only once a command line has been understood."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from coarsegrain.cli import flags
from coarsegrain.cli.flags import Flag
from coarsegrain.errors import InputError, nearest
from coarsegrain.version import __version__

SOURCES = (
    "A SOURCE is a NetCDF file, a glob, a Zarr store, a URL, a model's run directory, or an intake catalog "
    "with --entry. Several are parts of one data set. The first may be a pipeline file; flags override it."
)


def _spelling(flag: Flag) -> str:
    return flag.name.replace("_", "-")


def _option(flag: Flag) -> click.Option:
    name = _spelling(flag)
    if flag.value is None:
        return click.Option([f"--{name}/--no-{name}", flag.name], default=None)
    return click.Option([f"--{name}", flag.name], multiple=True)


def _usage(flag: Flag) -> str:
    if flag.value is not None:
        return f"--{_spelling(flag)} {flag.value}"
    return f"--[no-]{_spelling(flag)}" if flag.help.endswith("Default: on.") else f"--{_spelling(flag)}"


class Command(click.Command):
    def __init__(
        self,
        name: str,
        argument: str,
        summary: str,
        sections: Mapping[str, Sequence[Flag]],
        details: str = "",
    ) -> None:
        self.argument, self.sections = argument, sections
        self.flags = [flag for section in sections.values() for flag in section]
        parameters: list[click.Parameter] = [_option(flag) for flag in self.flags]
        if argument:
            count = -1 if argument.endswith("...") else 1
            parameters.append(click.Argument(["argument"], metavar=argument, nargs=count, required=True))
        super().__init__(name, params=parameters, help=f"{summary}\n\n{details}", short_help=summary)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in self.sections.items():
            if section:
                with formatter.section(title):
                    formatter.write_dl([(_usage(flag), flag.help) for flag in section], col_max=32)

    def invoke(self, ctx: click.Context) -> None:
        given = {flag.name: _value(flag, ctx.params[flag.name]) for flag in self.flags}
        given = {name: value for name, value in given.items() if value is not None}

        from coarsegrain.cli import commands

        getattr(commands, str(self.name))(*([ctx.params["argument"]] if self.argument else []), given)


def _value(flag: Flag, given: Any) -> Any:
    """A repeated list adds up. Of any other repeated flag the last counts, as is the custom."""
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
    data = {"Data": flags.DATA, "In place of what is detected": flags.OVERRIDES}
    running = {"Output": flags.OUTPUT, "Scheduler": flags.SCHEDULER}
    commands = [
        Command(
            "run",
            "SOURCE...",
            "Diagnose eddy sources, test closures and fit κ to gridbox area.",
            {"Diagnosis": flags.DIAGNOSIS, **running, **data},
            SOURCES,
        ),
        Command(
            "inspect",
            "SOURCE...",
            "Show what was recognised and assumed, and what a run would cost.",
            {"Inspection": flags.INSPECTION, **data, "The run to cost": flags.DIAGNOSIS},
            SOURCES,
        ),
        Command(
            "report", "DIR", "Redraw the figures and the report from the stores.", {"Flags": flags.REPORT}
        ),
        Command(
            "eddies",
            "SOURCE...",
            "Diagnose eddy geometry, diffusivities and backscatter.",
            {"Eddies": flags.EDDIES, **running, **data},
            SOURCES,
        ),
        Command(
            "simulate",
            "PRESET|CONFIG.yaml",
            "Run the quasi-geostrophic double gyre.",
            {"Flags": flags.SIMULATION},
            "The presets are demo and paper. The same command resumes a simulation that was stopped.",
        ),
        Command("demo", "", "Simulate a gyre, diagnose it and draw the report.", {"Flags": flags.DEMO}),
    ]
    group = Commands(
        "coarsegrain",
        commands,
        help="Coarse-grain ocean model output, diagnose eddy forcing and test closures against it.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    return click.version_option(__version__, message="coarsegrain %(version)s")(group)
