"""From flags to the API's objects."""

import itertools
import tomllib
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, shorten
from gpucoag.model.method import Method
from gpucoag.output.files import AnswerFile
from gpucoag.planning.schemes import as_method
from gpucoag.posing.channel_reader import kept_edges
from gpucoag.posing.curve_reader import CURVE_EXAMPLE
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reading.options import READING_KEYS
from gpucoag.running.settings import Compute

_DEFAULT_ROWS = 16
_ALL_ROWS = 2**62

# The flags whose values go to `Problem` unchanged.
_AS_GIVEN = (
    "concentration",
    "observe",
    "derive",
    "grid",
    "shape",
    "time_factor",
    "gas_density",
    "channel_kind",
    "weighting",
    "fraction_map",
    "passes",
)


def spelling(attribute: str) -> str:
    """The flag that sets this attribute of the parsed arguments."""
    return "--" + attribute.replace("_", "-")


def first_given(arguments: Namespace, attributes: Iterable[str]) -> str | None:
    """The first of these flags that the command line has, spelled as the user typed it."""
    for attribute in attributes:
        if getattr(arguments, attribute, None):
            return spelling(attribute)
    return None


def items(texts: list[str] | str | None) -> list[Any]:
    """The values that were given by repeating a flag, or between commas."""
    values = []
    for text in checks.listed(texts or []):
        values += [item.strip() for item in text.split(",") if item.strip()]
    return values


def start(texts: list[str] | None) -> Any:
    """The value of `initial`: one text for one mode, and a list for a mixture."""
    if texts and len(texts) == 1:
        return texts[0]
    return texts


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """Read texts of the form NAME=VALUE."""
    values: dict[str, Any] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not {shorten(text)}.")
        if name in values and values[name] != value:
            raise InputError(f"{flag} gives {name} two values.")
        values[name] = value
    return values


def per_parameter(flag: str, texts: list[str] | None, problem: Problem) -> dict[str, Any] | None:
    """Read texts of the form [NAME=]VALUE. A bare value serves every parameter that has none of its own."""
    if not texts:
        return None
    bare_values = {text for text in texts if "=" not in text}
    if len(bare_values) > 1:
        raise InputError(f"{flag} is given twice. Write {flag} NAME=VALUE for each parameter.")
    values = {}
    if bare_values:
        values = dict.fromkeys(problem.wrt or problem.param_errors, bare_values.pop())
    return values | assignments(flag, [text for text in texts if "=" in text])


def _components(texts: list[str]) -> Any:
    """The components' names, or their densities by name."""
    if any("=" in text for text in texts):
        return assignments("--components", texts)
    return texts or None


def _tables(texts: list[str] | None) -> dict[str, Any]:
    """Read HEAD=FILE, or HEAD={ file = "FILE", KEY = VALUE } with keys as a problem file has them."""
    tables = assignments("--table", texts)
    for head, text in tables.items():
        if _has_keys(text):
            tables[head] = _keys(text, f'--table takes keys as in {head}={{ file = "log.csv", columns = ["T2"] }}')
    return tables


def _curves(texts: list[str] | None) -> dict[str, Any]:
    """Read HEAD={ over = [FIRST, LAST], nodes = COUNT, value = VALUE }."""
    curves = assignments("--curve", texts)
    return {head: _keys(text, f"--curve takes keys as in {head}={CURVE_EXAMPLE}") for head, text in curves.items()}


def _properties(texts: list[str] | None) -> dict[str, Any]:
    """Read NAME=START, or NAME={ start = VALUE, rate = "FORMULA" }."""
    properties = {}
    for name, text in assignments("--property", texts).items():
        if _has_keys(text):
            properties[name] = _keys(text, f'--property takes keys as in {name}={{ start = "0s", rate = 1 }}')
        else:
            properties[name] = {"start": text}
    return properties


def _param_errors(texts: list[str] | None) -> dict[str, Any] | None:
    if texts == ["none"]:
        return {}
    return assignments("--param-error", texts) or None


def _has_keys(text: str) -> bool:
    return text.startswith("{") and text.endswith("}")


def _keys(text: str, usage: str) -> Any:
    """Read an inline table of TOML. `usage` begins the message if it is none."""
    try:
        return tomllib.loads(f"table = {text}")["table"]
    except tomllib.TOMLDecodeError:
        raise InputError(f"{usage}, not {shorten(text)}.") from None


def _exact_sizes(text: str | None) -> bool | None:
    if text is None:
        return None
    if text.lower() not in ("true", "false"):
        raise InputError(f"--exact-sizes takes true or false, not {shorten(text)}.")
    return text.lower() == "true"


def problem_changes(arguments: Namespace) -> dict[str, Any]:
    """The problem's arguments that flags give."""
    values = {
        "kernel": arguments.kernel,
        "params": assignments("--param", arguments.param) or None,
        "param_errors": _param_errors(arguments.param_error),
        "wrt": items(arguments.wrt) or None,
        "times": None if arguments.times is None else items(arguments.times),
        "particles": arguments.particles,
        "initial": start(arguments.initial),
        "bins": items(arguments.bins) or None,
        "channels": items(arguments.channels) or None,
        "components": _components(items(arguments.components)),
        "tables": _tables(arguments.table) or None,
        "curves": _curves(arguments.curve) or None,
        "define": assignments("--define", arguments.define) or None,
        "properties": _properties(arguments.property) or None,
        "exact_sizes": _exact_sizes(arguments.exact_sizes),
    }
    for name in (*_AS_GIVEN, *READING_KEYS):
        values[name] = getattr(arguments, name)
    return {name: value for name, value in values.items() if value is not None}


def make_problem(arguments: Namespace, saved: Problem | None = None, params: dict[str, Any] | None = None) -> Problem:
    """Pose the problem of the flags. `saved` is that of a run to resume, and `params` override the flags' own."""
    outputs = [Path(getattr(arguments, name, None) or "") for name in ("out", "out_samples")]
    # A fit may update the problem file itself.
    replaced = [out for out in outputs if out.is_file() and out.suffix.lower() != ".toml"]
    if not replaced:
        return _posed_problem(arguments, saved, params)
    from gpucoag.reading.opening import noting_files

    with noting_files() as inputs:
        problem = _posed_problem(arguments, saved, params)
    for path, out in itertools.product(inputs, replaced):
        if path.samefile(out):
            raise InputError(f"Writing {out} would replace {path.name}, which the problem reads. Choose another name.")
    return problem


def _posed_problem(arguments: Namespace, saved: Problem | None, params: dict[str, Any] | None) -> Problem:
    changes = problem_changes(arguments)
    if params:
        changes["params"] = changes.get("params", {}) | params
    if arguments.problem is not None:
        return Problem.from_file(arguments.problem, **changes)
    if saved is not None:
        return _resumed_problem(saved, changes)
    for name in ("kernel", "times"):
        if name not in changes:
            raise InputError(f"--{name} is required, or a problem file. See `gpucoag {arguments.command} --help`.")
    return Problem(**changes)


def _resumed_problem(saved: Problem, changes: dict[str, Any]) -> Problem:
    """Flags that are left out keep their saved values, and repeating a flag must not reset what goes with it."""
    if changes.get("kernel", "").strip() == saved.kernel:
        del changes["kernel"]
    if "initial" in changes:
        changes.setdefault("particles", saved.particles)
    if saved.shape and "channels" not in changes:
        changes["channels"] = kept_edges(model_of(saved).observables.channels.tolist())
    if "bins" in changes and saved.grid is None:  # on whole sizes the saved bins are observables
        changes.setdefault("observe", ())
    return saved.replace(**changes)


def make_method(arguments: Namespace, problem: Problem, saved: Method | None) -> Method:
    """`saved` is the method of a run to resume."""
    if saved and (not arguments.method or arguments.method == saved.name):
        method = saved
    elif arguments.method:
        method = Method(arguments.method)
    else:
        method = as_method(None, model_of(problem))
    changes: dict[str, Any] = {}
    if arguments.epsilon:
        changes["epsilon"] = per_parameter("--epsilon", arguments.epsilon, problem)
    if arguments.weight:
        changes["weight"] = per_parameter("--weight", arguments.weight, problem)
    if arguments.no_cleanup:
        changes["cleanup"] = False
    if arguments.majorant is not None:
        changes["majorant"] = arguments.majorant
    return replace(method, **changes)


def make_compute(arguments: Namespace) -> Compute:
    return Compute(
        arguments.backend,
        threads=arguments.threads,
        devices=arguments.devices,
        batch_size=arguments.batch_size,
        cluster=arguments.scheduler,
        layout=arguments.layout,
    )


def output_path(arguments: Namespace) -> str | None:
    """The file of --out, or that which --resume names."""
    path: str | None = arguments.out
    if isinstance(arguments.resume, str):
        if path and Path(path).resolve() != Path(arguments.resume).resolve():
            raise InputError("A resumed run goes on in its own file; --out names another. Copy the file first.")
        path = arguments.resume
    if path is None and arguments.resume:
        raise InputError("--resume needs the file to go on from: --resume FILE, or --out FILE.")
    return path


def answer_file(arguments: Namespace) -> AnswerFile | None:
    """The file of --out, checked before any work is done."""
    if not arguments.out:
        return None
    return AnswerFile(arguments.out, arguments.overwrite)


def row_limit(arguments: Namespace) -> int:
    if arguments.rows == "all":
        return _ALL_ROWS
    return checks.whole("--rows", arguments.rows or _DEFAULT_ROWS, 1, _ALL_ROWS)
