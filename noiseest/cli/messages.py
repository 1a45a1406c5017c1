"""What a command says on standard error, and how it ends when something goes wrong."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from noiseest.errors import NoiseEstError
from noiseest.records.wording import printable

# Takes a line for the user. A worker's lines are collected, and printed by the command's own process.
Tell = Callable[[str], object]
# The shell's statuses for a process that Ctrl-C or a closed pipe ended.
INTERRUPTED, PIPE_CLOSED = 130, 141


def command_name() -> str:
    return str(click.get_current_context().command.name)


def command_options() -> frozenset[str]:
    """Return the running command's options. A remedy may name no others."""
    parameters = click.get_current_context().command.params
    return frozenset(name for parameter in parameters for name in parameter.opts)


def is_quiet() -> bool:
    return bool(click.get_current_context().params["quiet"])


def say(message: str) -> None:
    """Print a line. It may quote a file's name, whose control characters must not reach the terminal."""
    click.echo(printable(message), err=True)


def warn(message: str) -> None:
    """Print a line, unless -q asks for errors only."""
    if not is_quiet():
        say(message)


def note(message: str) -> None:
    warn(f"Note: {message}")


def worded(error: NoiseEstError) -> str:
    return printable(error.for_shell(command_options()))


@contextmanager
def as_usage() -> Iterator[None]:
    """Report our errors as wrong usage, with status 2. For the checks before the work starts."""
    try:
        yield
    except NoiseEstError as error:
        raise click.UsageError(worded(error)) from None


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Turn a failure into a message and an exit status, without a traceback."""
    try:
        yield
    except BrokenPipeError:
        abandon_stdout()
        sys.exit(PIPE_CLOSED)
    except KeyboardInterrupt:
        click.echo("\nInterrupted.", err=True)
        sys.exit(INTERRUPTED)
    except MemoryError:
        raise click.ClickException("Out of memory. Use a smaller image or a larger machine.") from None
    except NoiseEstError as error:
        try:
            sys.stdout.flush()
        except OSError:
            abandon_stdout()
        raise click.ClickException(worded(error)) from None


def abandon_stdout() -> None:
    """Keep Python from failing once more when it flushes standard output at exit."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
