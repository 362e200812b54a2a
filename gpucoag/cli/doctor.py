"""The doctor command."""

import json
from argparse import Namespace
from dataclasses import astuple
from pathlib import Path
from typing import Any

from gpucoag.cli.json_printing import print_json
from gpucoag.cli.progress import status_line
from gpucoag.cli.terminal import note, print_table
from gpucoag.errors import GpucoagError, Interrupted
from gpucoag.output import atomic
from gpucoag.studies.doctor import examine

_COLUMNS = ("backend", "state", "detail")


def doctor_command(arguments: Namespace) -> int:
    if arguments.report:
        rows = _write_report(Path(arguments.report), arguments.overwrite)
    else:
        rows = [list(astuple(finding)) for finding in examine()]
    findings = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    if arguments.json:
        print_json({finding["backend"]: finding for finding in findings})
    else:
        print_table("Backends", _COLUMNS, rows, left=3)
    has_failure = any(finding["state"] == "FAILED" for finding in findings)
    return 1 if has_failure else 0


def _write_report(path: Path, overwrite: bool) -> list[list[str]]:
    """Run the long checks, save their report, and return its summary by backend."""
    from gpucoag.studies.report import make_report, summary_rows

    atomic.require_writable(path, overwrite, "Pass --overwrite to replace it.")
    try:
        with status_line() as show_status:
            report = make_report(show_status)
    except Interrupted as stop:
        _save(stop.result, path)
        raise
    _save(report, path)
    return list(summary_rows(report))


def _save(report: dict[str, Any], path: Path) -> None:
    try:
        with atomic.replacing(path) as staged:
            staged.write_text(json.dumps(report, indent=1) + "\n")
    except OSError as error:
        raise GpucoagError(f"Could not write {path}: {error.strerror}.") from None
    note(f"Wrote {path}.")
