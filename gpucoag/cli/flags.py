"""From flags to the API's objects."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, shorten
from gpucoag.model.method import Method
from gpucoag.posing.arguments import READING_KEYS
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.posing.problem import Problem, model_of
from gpucoag.running.settings import Compute

_AS_GIVEN = (
    "concentration",
    "observe",
    "derive",
    "grid",
    "shape",
    "time_factor",
    "channel_kind",
    "weighting",
    "fraction_map",
)


def items(values: list[str] | str | None) -> list[Any]:
    """What was given by repeating a flag, or between commas."""
    return [item.strip() for text in checks.listed(values or []) for item in text.split(",") if item.strip()]


def start(texts: list[str] | None) -> Any:
    return texts[0] if texts and len(texts) == 1 else texts


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not {shorten(text)}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} two values.")
    return found


def per_parameter(flag: str, texts: list[str] | None, problem: Problem) -> dict[str, Any] | None:
    """A bare value serves every parameter that has none of its own."""
    if not texts:
        return None
    bare = {text for text in texts if "=" not in text}
    if len(bare) > 1:
        raise InputError(f"{flag} is given twice. Write {flag} NAME=VALUE for each parameter.")
    shared = {name: value for value in bare for name in problem.wrt}
    return shared | assignments(flag, [text for text in texts if "=" in text])


def _components(texts: list[str]) -> Any:
    return assignments("--components", texts) if any("=" in text for text in texts) else texts or None


def problem_changes(arguments: Namespace) -> dict[str, Any]:
    """The problem's arguments that flags give."""
    given = {
        "kernel": arguments.kernel,
        "params": assignments("--param", arguments.param) or None,
        "wrt": items(arguments.wrt) or None,
        "times": None if arguments.times is None else items(arguments.times),
        "particles": arguments.particles,
        "initial": start(arguments.initial),
        "bins": items(arguments.bins) or None,
        "channels": items(arguments.channels) or None,
        "components": _components(items(arguments.components)),
        "tables": assignments("--table", arguments.table) or None,
        "define": assignments("--define", arguments.define) or None,
        **{name: getattr(arguments, name) for name in (*_AS_GIVEN, *READING_KEYS)},
    }
    return {name: value for name, value in given.items() if value is not None}


def make_problem(arguments: Namespace, saved: Problem | None = None, params: dict[str, Any] | None = None) -> Problem:
    """On resuming, flags that are left out keep their saved values. `params` come after those of the flags."""
    given = problem_changes(arguments)
    if params:
        given["params"] = given.get("params", {}) | params
    if arguments.problem is not None:
        return Problem.from_file(arguments.problem, **given)
    if saved is None:
        for name in ("kernel", "times"):
            if name not in given:
                raise InputError(f"--{name} is required, or a problem file. See `gpucoag {arguments.command} --help`.")
        return Problem(**given)
    if given.get("kernel", "").strip() == saved.kernel:
        del given["kernel"]
    if "initial" in given:
        given.setdefault("particles", saved.particles)
    if saved.shape and "channels" not in given:
        given["channels"] = kept_edges(model_of(saved).observables.channels.tolist())
    if "bins" in given and saved.grid is None:
        given.setdefault("observe", ())
    return saved.replace(**given)


def make_method(arguments: Namespace, problem: Problem, saved: Method | None) -> Method:
    name = arguments.method or (saved.name if saved else "double" if problem.wrt else "plain")
    method = saved if saved and saved.name == name else Method(name)
    changes: dict[str, Any] = {
        "epsilon": per_parameter("--epsilon", arguments.epsilon, problem),
        "weight": per_parameter("--weight", arguments.weight, problem),
        "cleanup": False if arguments.no_cleanup else None,
        "majorant": arguments.majorant,
    }
    return replace(method, **{key: value for key, value in changes.items() if value is not None})


def make_compute(arguments: Namespace) -> Compute:
    return Compute(
        arguments.backend,
        threads=arguments.threads,
        devices=arguments.devices,
        batch_size=arguments.batch_size,
        cluster=arguments.scheduler,
        layout=arguments.layout,
    )


def row_limit(arguments: Namespace) -> int:
    return 2**62 if arguments.rows == "all" else checks.whole("--rows", arguments.rows or 16, 1, 2**62)
