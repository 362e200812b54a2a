"""The entry point: picks the command, and turns errors into one message and an exit status."""

import contextlib
import contextvars
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from gpucoag.cli.arguments import parse_arguments
from gpucoag.cli.encoding import use_names_where_needed
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError
from gpucoag.spellings import on_command_line

_MODULES = {
    "run": "simulate",
    "show": "saved",
    "merge": "saved",
    "plot": "saved",
    "solve": "solve",
    "fit": "fit",
    "study": "measure",
    "bench": "measure",
    "kernels": "listings",
    "doctor": "listings",
}


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _notes_shown() -> Iterator[None]:
    """Each once, on standard error."""
    said: set[str] = set()

    def say(record: logging.LogRecord) -> bool:
        if record.msg not in said:
            said.add(record.msg)
            print(record.msg, file=sys.stderr)
        return False

    logger = logging.getLogger("gpucoag")
    level = logger.level
    logger.addFilter(say)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeFilter(say)
        logger.setLevel(level)


def main(words: Sequence[str] | None = None) -> int:
    return contextvars.copy_context().run(_main, words)


def _main(words: Sequence[str] | None) -> int:
    on_command_line.set(True)
    use_names_where_needed()
    try:
        with warnings.catch_warnings(), _notes_shown():
            warnings.showwarning = _show_warning
            warnings.simplefilter("once", GpucoagWarning)
            arguments = parse_arguments(list(sys.argv[1:] if words is None else words))
            module = importlib.import_module(f"gpucoag.cli.{_MODULES[arguments.command]}")
            status = getattr(module, f"{arguments.command}_command")(arguments)
        sys.stdout.flush()
    except GpucoagError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("error: Out of memory. Use fewer output times or threads, or a smaller N.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status or 0
