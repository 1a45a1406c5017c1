"""How a command ends when something goes wrong: a message and an exit status, never a traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from noiseest.errors import NoiseEstError
from noiseest.records.wording import printable

# The shell's statuses for a process that Ctrl-C or a closed pipe ended.
INTERRUPTED, PIPE_CLOSED = 130, 141


def options_at_hand() -> frozenset[str] | None:
    """Return the running command's options, or None outside a command."""
    context = click.get_current_context(silent=True)
    if context is None:
        return None
    return frozenset(name for parameter in context.command.params for name in parameter.opts)


def worded(error: NoiseEstError) -> str:
    """A message may quote a file's name, whose control characters must not reach the terminal."""
    return printable(error.for_shell(options_at_hand()))


@contextmanager
def as_usage() -> Iterator[None]:
    """Report our errors as wrong usage, with status 2. For the checks before the work starts."""
    try:
        yield
    except NoiseEstError as error:
        raise click.UsageError(worded(error)) from None


@contextmanager
def ending_cleanly() -> Iterator[None]:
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
