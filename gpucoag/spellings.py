"""How Python spells the flags that messages name."""

import contextvars
import re

on_command_line = contextvars.ContextVar("on_command_line", default=False)

_OF_PROBLEM = "bins channels columns concentration date-order decimal grid initial kernel scan shape sheet times wrt"
_OF_PROBLEM += " amounts amount-unit edges first-column header-row size-unit time-unit weighting"
IN_PYTHON = {f"--{flag}": f"Problem({flag.replace('-', '_')}=...)" for flag in _OF_PROBLEM.split()} | {
    "--epsilon": "Method(epsilon=...)",
    "--accuracy": "run_to_accuracy(...)",
    "--error-seconds": "measure_errors(seconds=...)",
    "--max-seconds": "seconds=...",
    "--full": "to_xarray()",
    "--bound": "fit(bounds=...)",
    "--data": "fit(data=...)",
    "--drop-times": "fit(drop_times=...)",
    "--each": "fit(each=...)",
    "--keep-times": "fit(keep_times=...)",
    "--time-zero": "fit(time_zero=...)",
    "--extrapolate": "extrapolate(...)",
    "--finite": "run(finite=True)",
    "--majorant": "Method(majorant=...)",
    "--max-size": "solve(max_size=...)",
    "--method": "run(method=...)",
    "--overwrite": "overwrite=True",
    "--param": "Problem(params=...)",
    "--seed": "seed=...",
    "--resume": "Output(resume=True)",
}


def with_python_names(message: str) -> str:
    """Away from the command line, a message that names flags ends by saying what they are in Python."""
    flags = dict.fromkeys(re.findall(r"--[a-z][a-z-]*", message))
    missing = [f"{flag} is {IN_PYTHON[flag]}" for flag in flags if flag in IN_PYTHON and IN_PYTHON[flag] not in message]
    return f"{message} In Python, {'; '.join(missing)}." if missing and not on_command_line.get() else message
