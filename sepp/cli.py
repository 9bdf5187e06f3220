"""The `sepp` command: finds the subcommands, and turns errors and warnings into plain lines."""

import gc
import importlib
import logging
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from qdg.errors import InputError, RunError, SeppWarning

_INTERRUPTED = 130
JOBS = {
    "Start here": ("demo", "examples"),
    "Locate emitters from files": ("locate", "compress", "inspect"),
    "Rehearse operations": ("plan", "check", "run", "console", "passes"),
    "Simulate": ("simulate", "campaign"),
    "Connect a radio or a ground system": ("payload", "pluto-check", "virtual-pluto", "xtce"),
    "The paper's algorithms": ("map", "bound", "cancel", "reproduce"),
}
"""Every command, in the order of the help. Each is `command` in its module of `sepp.commands`."""


class _PlainTypes:
    """Shows a parameter's metavar or choices in the help, and never its Python type."""

    def get_params(self, context: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(context)  # type: ignore[misc]
        for each in parameters:
            # Typer's releases differ in where they keep the type.
            kind = getattr(each, "type_descriptor", None) or each.type
            choices = "|".join(map(str, getattr(kind, "choices", None) or ())) or None
            shown = each.metavar or choices if each.param_type_name == "option" else None
            each.display_type_rich = lambda ctx, shown=shown: shown
        return parameters


class _Command(_PlainTypes, TyperCommand):
    pass


class _Group(_PlainTypes, TyperGroup):
    pass


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("sepp-qdg"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Emulate the SEPP payload of OPS-SAT PRETTY, and locate GNSS jammers from its packets.

    Try `sepp demo --out demo`, and open demo/report.html. Each command's --help has an example.
    """


def _build_app(wanted: str | None) -> typer.Typer:
    """The application, with only the wanted command loaded if there is such a one."""
    app = typer.Typer(cls=_Group, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    jobs = {name: job for job, names in JOBS.items() for name in names}
    for name in [wanted] if wanted in jobs else jobs:
        module = importlib.import_module(f"sepp.commands.{name.replace('-', '_')}")
        app.command(name, cls=_Command, rich_help_panel=jobs[name])(module.command)
    return app


def _in_option_words(app: typer.Typer, message: object) -> str:
    """The method names a setting as `swap_iq`. A command that has such an option says --swap-iq."""
    commands = getattr(typer.main.get_command(app), "commands", {}).values()
    options = {name for command in commands for each in command.params for name in each.opts}

    def spelled(setting: re.Match[str]) -> str:
        option = f"--{setting[1].replace('_', '-')}"
        return option if option in options else setting[0]

    return re.sub(r"`([a-z_]+)`", spelled, str(message))


def _show_warning(app: typer.Typer, message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {_in_option_words(app, message)}", file=sys.stderr)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    app = _build_app(arguments[0] if arguments else None)
    with warnings.catch_warnings():
        warnings.simplefilter("default", SeppWarning)
        warnings.showwarning = partial(_show_warning, app)
        try:
            app(list(arguments), prog_name="sepp")
        except SystemExit as done:
            return int(done.code or 0)
        except KeyboardInterrupt:
            return _INTERRUPTED
        except (InputError, RunError) as error:
            print(f"error: {_in_option_words(app, error)}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            print(f"error: {place}{error.strerror or error}", file=sys.stderr)
            return 1
    return 0


class _ProgressLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar stands in for stderr while it shows.
        print(record.getMessage(), file=sys.stderr)


def main() -> None:
    if sys.stderr.isatty():
        logging.getLogger("qdg").addHandler(_ProgressLines())
        logging.getLogger("qdg").setLevel(logging.INFO)
    # Imports make many objects that all stay. Scanning them again and again, and once more at
    # the exit, would add a fifth to a short command.
    gc.set_threshold(100_000)
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
