"""The entry point: picks the command, and turns errors into one message and an exit status."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from gpucoag.cli.arguments import parse_arguments
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError

_MODULES = {
    "run": "simulate",
    "show": "simulate",
    "merge": "simulate",
    "plot": "simulate",
    "solve": "solve",
    "study": "measure",
    "bench": "measure",
    "kernels": "listings",
    "doctor": "listings",
}


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(words: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may have no ∂ or ⊕
    try:
        with warnings.catch_warnings():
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
