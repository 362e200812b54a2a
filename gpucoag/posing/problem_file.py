"""Problems in TOML files."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpucoag.errors import InputError, shorten, suggestion
from gpucoag.posing.arguments import KEYS, Arguments
from gpucoag.posing.initial import is_distribution, is_law_text
from gpucoag.reading.options import READING_KEYS, ReadError

FIT_KEYS = ("experiments", "each")
_MOST_BYTES = 20_000_000
_RUN_SETTINGS = ("method", "replicas", "seed", "epsilon", "weight", "backend", "threads", "out")
_SPELLINGS = {"n": "particles", "param": "params", "parameters": "params", "start": "initial", "process": "processes"}
_TYPES: dict[str, tuple[type, ...]] = {
    "kernel": (str, int, float),
    "params": (dict,),
    "define": (dict,),
    "tables": (dict,),
    "variables": (dict,),
    "components": (dict, list),
    "initial": (str, list, dict),
    "processes": (list,),
    "experiments": (list,),
    "derive": (dict, list, str),
}


def read_problem_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments in the file, with its paths made to start from its folder."""
    from gpucoag.reading.cells import decode
    from gpucoag.reading.files import read_bytes

    name, keys = os.fspath(path), (*KEYS, *FIT_KEYS)
    try:
        arguments = tomllib.loads(decode(read_bytes(path, _MOST_BYTES)).replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError, ReadError) as error:
        cause = "it is not text" if isinstance(error, ReadError) else str(error)[:200]
        hint = ' Text, and a number with a unit, go in straight quotes: "100nm".'
        raise InputError(f"Cannot read {name} as a TOML problem file: {cause}.{hint}") from None
    for key, value in arguments.items():
        if key in _RUN_SETTINGS:
            raise InputError(f"{name}: {key} is not part of a problem. Give it as --{key} on the command line.")
        if key not in keys:
            close = (
                f" Did you mean {_SPELLINGS[key.lower()]!r}?" if key.lower() in _SPELLINGS else suggestion(key, keys)
            )
            raise InputError(f"{name} has the unknown key {shorten(key)}.{close} Choose from: {', '.join(keys)}.")
        if not isinstance(value, _TYPES.get(key, (str, int, float, list))) or isinstance(value, bool):
            raise InputError(f"{name}: {key} cannot be {shorten(value)}.")
    # TOML puts a key that follows [params] into that table.
    for table in {"params", "define"} & set(arguments):
        for key in set(arguments[table]) & {"kernel", "times", "wrt", "initial"}:
            raise InputError(f"{name}: {key} stands inside [{table}]. Move it above the first line in brackets.")
    if "initial" in arguments:
        arguments["initial"] = _from_folder(arguments["initial"], Path(path).parent)
    for head, table in arguments.get("tables", {}).items():
        own = table if isinstance(table, dict) else {"file": table} if isinstance(table, str) else {}
        if isinstance(own.get("file"), str):
            arguments["tables"][head] = own | {"file": Path(path).parent / own["file"]}
    for experiment in arguments.get("experiments", ()):
        if not isinstance(experiment, dict) or not isinstance(experiment.get("data"), str):
            raise InputError(f'{name}: each of [[experiments]] needs data = "FILE", unlike {shorten(experiment)}.')
        experiment["data"] = Path(path).parent / experiment["data"]
        experiment["initial"] = _from_folder(experiment.get("initial"), Path(path).parent)
        if isinstance(stated := experiment.get("uncertainty"), str) and (Path(path).parent / stated).is_file():
            experiment["uncertainty"] = Path(path).parent / stated
    for process in arguments.get("processes", ()):
        size = process.get("size") if isinstance(process, dict) else None
        if is_distribution(size) or (isinstance(size, str) and os.path.isfile(Path(path).parent / size)):  # noqa: PTH113
            process["size"] = _from_folder(size, Path(path).parent)
    return arguments


def _from_folder(given: Any, folder: Path) -> Any:
    if isinstance(given, list):
        return [_from_folder(each, folder) if isinstance(each, str) else each for each in given]
    if not isinstance(given, str) or is_law_text(given):
        return given
    is_missing_name = re.fullmatch(r"[A-Za-z-]+(:[^/\\]*)?", given) and not os.path.exists(folder / given)  # noqa: PTH110
    return given if is_missing_name else folder / given


def merged(in_file: Mapping[str, Any], changes: Mapping[str, Any]) -> tuple[Arguments, frozenset[str]]:
    """The arguments, and the file's parameters that a change may have left unused."""
    arguments = {**in_file, **changes}
    for table in ("params", "define", "tables"):
        if isinstance(changes.get(table), Mapping):
            arguments[table] = {**in_file.get(table, {}), **changes[table]}
    if "initial" in changes:
        arguments |= {key: None for key in READING_KEYS if key not in changes}
    for key in ("kernel", "times"):
        if arguments.get(key) is None:
            raise InputError(f"The problem has no {key}. Add it to the file, or give --{key}.")
    replaces_formulas = set(changes) & {"kernel", "initial", "concentration", "shape", "observe", "processes"}
    asked = {*(changes.get("params") or ()), *(changes.get("wrt") or ())}
    return Arguments.of(arguments), frozenset(set(in_file.get("params", ())) - asked if replaces_formulas else ())
