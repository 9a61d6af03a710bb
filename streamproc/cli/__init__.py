"""The command line. It reads arguments and prints results; the work is done by the public API."""

import atexit
import gc
import logging
import sys
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from streamproc.cli.audio import audio
from streamproc.cli.capacity import capacity
from streamproc.cli.design import design
from streamproc.cli.options import flag
from streamproc.cli.plot import plot
from streamproc.cli.run import run
from streamproc.cli.sweep import sweep
from streamproc.display.terminal import abandon, write_any_text
from streamproc.errors import BlockError, InputError, RunError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _PlainHelp:
    """Typer would show --help as taking a <bool>."""

    def get_help_option(self, context: Any) -> Any:
        option = super().get_help_option(context)  # type: ignore[misc]
        option.metavar = ""
        return option


class _Command(_PlainHelp, TyperCommand): ...


class _Group(_PlainHelp, TyperGroup): ...


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (design, run, sweep, capacity, plot, audio):
    app.command(cls=_Command)(command)


@app.callback(invoke_without_command=True)
def streamproc(
    context: typer.Context,
    version: Annotated[bool, flag("--version", "Print the version.")] = False,
) -> None:
    """Design MIMO transceivers, stream them, and measure BER per sub-channel."""
    if version:
        from importlib import metadata

        print(f"streamproc {metadata.version('streamproc')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


def main(arguments: list[str] | None = None) -> NoReturn:
    if arguments is None:  # the process is ours, and searching numba for garbage slows a short run
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    write_any_text()
    logging.getLogger("streamproc").handlers = [_Warnings()]
    try:
        status = app(arguments, prog_name="streamproc", standalone_mode=False)
    except typer.TyperException as error:
        _fail(error.format_message(), BAD_INPUT)
    except InputError as error:
        _fail(error, BAD_INPUT)
    except RunError as error:
        explained = isinstance(error, BlockError) and isinstance(error.__cause__, InputError | RunError)
        _fail(error.__cause__ if explained else error, FAILED)
    except MemoryError:
        _fail("there is not enough memory for this", FAILED)
    except OSError as error:
        abandon(sys.stdout)
        _fail(error, FAILED)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    sys.exit(status or 0)


def _say(message: object) -> None:
    try:
        print("streamproc:", " ".join(str(message).splitlines()), file=sys.stderr, flush=True)
    except OSError:  # a warning that nobody can read must not end the work
        abandon(sys.stderr)


def _fail(message: object, status: int) -> NoReturn:
    _say(message)
    sys.exit(status)
