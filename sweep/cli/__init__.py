"""The command line. Commands import what they need when they run, so that --help is quick."""

import os
import signal
import sys
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer

from scenarios.errors import InputError
from sweep.cli import exporting, imaging, reading, running, tools
from sweep.cli.arguments import mended
from sweep.messages import RunError, notify

app = typer.Typer(
    help="Monte Carlo sweeps of integrated sensing and communications (ISAC) solvers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    running.launch,
    running.plan,
    reading.status,
    reading.summary,
    reading.plot,
    reading.compare,
    running.threshold,
    reading.report,
    reading.replay,
    running.reproduce,
    exporting.export,
    tools.solve,
    imaging.image,
    tools.scene,
    tools.parameters,
    tools.bench,
):
    app.command()(command)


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
    """Exit status: 0 done, 1 failed trials or a fault, 2 bad input, 128 + N ended by signal N."""
    # Arrow's own allocator holds on to about 80 MB more in a run of a million trials.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        _run(sys.argv[1:])
    except InputError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("Out of memory. Use a smaller input, or a machine with more.", 1)
    except OSError as error:
        if not error.filename:
            _fail(f"{error.strerror or error}. Check the free space, and the disk's state.", 1)
        _fail(f"Cannot use {error.filename}: {error.strerror}. Check the path.", 2)
    except SystemExit as ending:
        # Typer turns every KeyboardInterrupt into 130, also one that stands for another signal.
        cause = ending.__context__
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__
        if cause is None:
            raise
        sys.exit(128 + getattr(cause, "number", signal.SIGINT))


def _run(arguments: list[str]) -> None:
    commands: Any = typer.main.get_command(app)
    if arguments and arguments[0] in commands.commands:
        arguments[1:] = mended(commands.commands[arguments[0]], arguments[1:])
    try:
        commands(arguments, prog_name="isac-sweep")
    finally:
        _flush()


def _flush() -> None:
    """Here, and not as Python exits, where a failure would be a traceback."""
    try:
        print(end="", flush=True)
    except OSError as error:
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise RunError(
                f"Cannot write the output: {error.strerror}. Send it elsewhere, or make space."
            ) from None


def _fail(message: str, status: int) -> NoReturn:
    notify(f"Error: {message}", "red")
    sys.exit(status)
