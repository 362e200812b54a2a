"""How Python spells the flags that messages name."""

import contextvars
import re

on_command_line = contextvars.ContextVar("on_command_line", default=False)

# Each of these flags is the argument of `Problem` that has the same name.
_PROBLEM_FLAGS = [
    "amount-unit",
    "amounts",
    "bins",
    "channels",
    "columns",
    "concentration",
    "date-order",
    "decimal",
    "derive",
    "diameter-kind",
    "edges",
    "first-column",
    "grid",
    "header-row",
    "initial",
    "kernel",
    "observe",
    "passes",
    "scan",
    "shape",
    "sheet",
    "size-unit",
    "time-unit",
    "times",
    "weighting",
    "wrt",
]
IN_PYTHON = {
    **{f"--{flag}": f"Problem({flag.replace('-', '_')}=...)" for flag in _PROBLEM_FLAGS},
    "--epsilon": "Method(epsilon=...)",
    "--accuracy": "run_to_accuracy(...)",
    "--error-seconds": "measure_errors(seconds=...)",
    "--max-seconds": "seconds=...",
    "--full": "to_xarray()",
    "--json": "to_xarray()",
    "--out": "save(...)",
    "--bound": "fit(bounds=...)",
    "--data": "fit(data=...)",
    "--drop-times": "fit(drop_times=...)",
    "--each": "fit(each=...)",
    "--keep-times": "fit(keep_times=...)",
    "--sampled-volume": "fit(sampled_volume=...)",
    "--uncertainty": "fit(uncertainty=...)",
    "--smoothness": "fit(smoothness=...)",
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
    """Add a sentence that says how Python spells the flags in a message. On the command line, add nothing."""
    if on_command_line.get():
        return message
    translations = []
    for flag in dict.fromkeys(re.findall(r"--[a-z][a-z-]*", message)):
        if flag in IN_PYTHON and IN_PYTHON[flag] not in message:
            translations.append(f"{flag} is {IN_PYTHON[flag]}")
    if not translations:
        return message
    return f"{message} In Python, {'; '.join(translations)}."
