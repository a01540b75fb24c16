"""The command line. Commands import what they need when they run, so that --help is quick."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from scenarios.errors import InputError
from sweep.cli import exporting, imaging, reading, running, tools
from sweep.cli.arguments import mended
from sweep.messages import RunError, notify

EXIT_FAULT = 1  # failed trials, or an error that stopped the run
EXIT_BAD_INPUT = 2
EXIT_SIGNAL_BASE = 128  # plus the signal's number, as shells report it

# By their headings in --help.
COMMAND_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run": (running.launch, running.plan, running.threshold, running.tune, running.reproduce),
    "Analyse": (
        reading.status,
        reading.summary,
        reading.plot,
        reading.compare,
        reading.report,
        reading.replay,
    ),
    "Bring your own data": (tools.scene, exporting.export, tools.solve, imaging.image),
    "Look up": (tools.parameters, tools.bench),
}


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands under the headings of COMMAND_GROUPS, in one column."""
        name_width = max(map(len, self.commands))
        help_width = formatter.width - name_width - 4  # the indent, and the gap between the two
        for heading, functions in COMMAND_GROUPS.items():
            names = [function.__name__ for function in functions]
            rows = [
                (name.ljust(name_width), self.commands[name].get_short_help_str(help_width))
                for name in names
            ]
            with formatter.section(heading):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedCommands,
    help="Monte Carlo sweeps of integrated sensing and communications (ISAC) solvers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _functions in COMMAND_GROUPS.values():
    for _function in _functions:
        app.command()(_function)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"isac-sweep {version('isac-sweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command in `sys.argv`. An error ends in a message and a status, not a traceback."""
    # Arrow's own allocator holds on to about 80 MB more in a run of a million trials.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        _run(sys.argv[1:])
    except InputError as error:
        _fail(str(error), EXIT_BAD_INPUT)
    except RunError as error:
        _fail(str(error), EXIT_FAULT)
    except MemoryError:
        _fail("Out of memory. Use a smaller input, or a machine with more.", EXIT_FAULT)
    except OSError as error:
        if error.filename:
            _fail(f"Cannot use {error.filename}: {error.strerror}. Check the path.", EXIT_BAD_INPUT)
        _fail(f"{error.strerror or error}. Check the free space, and the disk's state.", EXIT_FAULT)
    except SystemExit as ending:
        # Typer turns every KeyboardInterrupt into 130, also one that stands for another signal.
        interrupt = _interrupt_behind(ending)
        if interrupt is None:
            raise
        sys.exit(EXIT_SIGNAL_BASE + getattr(interrupt, "number", signal.SIGINT))


def _interrupt_behind(ending: SystemExit) -> BaseException | None:
    cause = ending.__context__
    while cause is not None and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__context__
    return cause


def _run(arguments: list[str]) -> None:
    group: Any = typer.main.get_command(app)
    if arguments and arguments[0] in group.commands:
        name, *rest = arguments
        arguments = [name, *mended(group.commands[name], rest)]
    try:
        group(arguments, prog_name="isac-sweep")
    finally:
        _flush()


def _flush() -> None:
    """Flush stdout now, and not as Python exits, where a failure would be a traceback."""
    try:
        print(end="", flush=True)
    except OSError as error:
        with suppress(OSError, ValueError):  # so that Python's own last flush succeeds
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise RunError(
                f"Cannot write the output: {error.strerror}. Send it elsewhere, or make space."
            ) from None


def _fail(message: str, status: int) -> NoReturn:
    notify(f"Error: {message}", "red")
    sys.exit(status)
