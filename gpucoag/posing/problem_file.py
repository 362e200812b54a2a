"""Problems in TOML files."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpucoag.errors import InputError, shorten, suggestion
from gpucoag.formula.entries import without_index
from gpucoag.posing.arguments import KEYS, Arguments, as_mapping
from gpucoag.posing.curve_reader import curve_names
from gpucoag.posing.initial import is_distribution, is_law_text
from gpucoag.posing.param_error_reader import with_changed_errors
from gpucoag.reading.options import READING_KEYS, ReadError

FIT_KEYS = ("experiments", "each")

_FILE_KEYS = (*KEYS, *FIT_KEYS)
_MOST_BYTES = 100_000_000  # the tables of a Python kernel take up to 90 MB
_LONGEST_CAUSE = 200  # characters of the TOML parser's message, which may quote a whole line
_RUN_SETTINGS = ("method", "replicas", "seed", "epsilon", "weight", "backend", "threads", "out")
_SPELLINGS = {"n": "particles", "param": "params", "parameters": "params", "start": "initial", "process": "processes"}
_USUAL_TYPES = (str, int, float, list)
_TYPES: dict[str, tuple[type, ...]] = {
    "kernel": (str, int, float, dict),
    "params": (dict,),
    "param_errors": (dict,),
    "param_correlations": (dict,),
    "define": (dict,),
    "tables": (dict,),
    "curves": (dict,),
    "variables": (dict,),
    "properties": (dict,),
    "exact_sizes": (bool,),
    "components": (dict, list),
    "initial": (str, list, dict),
    "processes": (list,),
    "experiments": (list,),
    "derive": (dict, list, str),
}
_MERGED_BY_NAME = ("params", "define", "tables", "curves", "properties")
_KEYS_WITH_FORMULAS = (
    "kernel",
    "initial",
    "concentration",
    "shape",
    "observe",
    "processes",
    "gas_density",
    "properties",
)
_LIKE_A_LAW = re.compile(r"[A-Za-z-]+(:[^/\\]*)?")


def read_problem_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Returns the keys and values in the file, with its paths made to start from its folder."""
    contents = _read_toml(path)
    file_name = os.fspath(path)
    for key, value in contents.items():
        _check_key(file_name, key, value)
    _refuse_misplaced_keys(file_name, contents)

    folder = Path(path).parent
    if "initial" in contents:
        contents["initial"] = _distribution_in(folder, contents["initial"])
    if "tables" in contents:
        contents["tables"] = {head: _table_in(folder, table) for head, table in contents["tables"].items()}
    if "experiments" in contents:
        contents["experiments"] = [_experiment_in(folder, table, file_name) for table in contents["experiments"]]
    if "processes" in contents:
        contents["processes"] = [_process_in(folder, process) for process in contents["processes"]]
    return contents


def _read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    from gpucoag.reading.cells import decode
    from gpucoag.reading.opening import read_bytes

    try:
        text = decode(read_bytes(path, _MOST_BYTES))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except ReadError:
        cause = "it is not text"
    except (ValueError, RecursionError) as error:
        cause = str(error)[:_LONGEST_CAUSE]
    raise InputError(
        f"Cannot read {os.fspath(path)} as a TOML problem file: {cause}. "
        'Text, and a number with a unit, go in straight quotes: "100nm".'
    )


def _check_key(file_name: str, key: str, value: Any) -> None:
    if key in _RUN_SETTINGS:
        raise InputError(f"{file_name}: {key} is not part of a problem. Give it as --{key} on the command line.")
    if key not in _FILE_KEYS:
        meant = _SPELLINGS.get(key.lower())
        hint = f" Did you mean {meant!r}?" if meant else suggestion(key, _FILE_KEYS)
        raise InputError(f"{file_name} has the unknown key {shorten(key)}.{hint} Choose from: {', '.join(_FILE_KEYS)}.")
    types = _TYPES.get(key, _USUAL_TYPES)
    if not isinstance(value, types) or (isinstance(value, bool) and bool not in types):
        raise InputError(f"{file_name}: {key} cannot be {shorten(value)}.")


def _refuse_misplaced_keys(file_name: str, contents: Mapping[str, Any]) -> None:
    """TOML puts a key that follows the line [params] into that table, which users seldom mean."""
    usual = ("kernel", "times", "wrt", "initial")
    misplaced = {"params": usual, "define": usual, "curves": usual, "properties": (*usual, "passes", "exact_sizes")}
    misplaced |= {"param_errors": usual, "param_correlations": usual}
    for table, keys in misplaced.items():
        for key in keys:
            if key in contents.get(table, ()):
                raise InputError(
                    f"{file_name}: {key} stands inside [{table}]. Move it above the first line in brackets."
                )


def _distribution_in(folder: Path, distribution: Any) -> Any:
    """Returns the distribution, or the list of modes, with each file's name made a path in the folder."""
    if isinstance(distribution, list):
        return [_mode_in(folder, mode) for mode in distribution]
    return _mode_in(folder, distribution)


def _mode_in(folder: Path, mode: Any) -> Any:
    if not isinstance(mode, str) or is_law_text(mode):
        return mode
    # A misspelt law stays text, so that its message can suggest the laws. Path.exists would raise for a long name.
    if _LIKE_A_LAW.fullmatch(mode) and not os.path.exists(folder / mode):  # noqa: PTH110
        return mode
    return folder / mode


def _table_in(folder: Path, table: Any) -> Any:
    if isinstance(table, str):
        return {"file": folder / table}
    if isinstance(table, dict) and isinstance(table.get("file"), str):
        return table | {"file": folder / table["file"]}
    return table


def _experiment_in(folder: Path, table: Any, file_name: str) -> dict[str, Any]:
    if not isinstance(table, dict) or not isinstance(table.get("data"), str):
        raise InputError(f'{file_name}: each of [[experiments]] needs data = "FILE", unlike {shorten(table)}.')
    experiment = dict(table)
    experiment["data"] = folder / table["data"]
    experiment["initial"] = _distribution_in(folder, table.get("initial"))
    uncertainty = table.get("uncertainty")
    if isinstance(uncertainty, str) and (folder / uncertainty).is_file():
        experiment["uncertainty"] = folder / uncertainty
    return experiment


def _process_in(folder: Path, process: Any) -> Any:
    if not isinstance(process, dict):
        return process
    size = process.get("size")
    is_file = isinstance(size, str) and os.path.isfile(folder / size)  # noqa: PTH113
    if is_file or is_distribution(size):
        return process | {"size": _distribution_in(folder, size)}
    return process


def merged_arguments(in_file: Mapping[str, Any], changes: Mapping[str, Any]) -> Arguments:
    """Returns the file's arguments with these changes. A new start drops the file's options of reading."""
    keywords = {**in_file, **changes, **with_changed_errors(in_file, changes)}
    for key in _MERGED_BY_NAME:
        if isinstance(changes.get(key), Mapping):
            keywords[key] = {**in_file.get(key, {}), **changes[key]}
    if "initial" in changes:
        keywords |= {key: changes.get(key) for key in READING_KEYS}
    for key in ("kernel", "times"):
        if keywords.get(key) is None:
            raise InputError(f"The problem has no {key}. Add it to the file, or give --{key}.")
    return Arguments.of(keywords)


def spare_parameters(in_file: Mapping[str, Any], changes: Mapping[str, Any]) -> frozenset[str]:
    """Returns the file's parameters and curves that these changes may leave unused."""
    if not any(key in changes for key in _KEYS_WITH_FORMULAS):
        return frozenset()
    requested = [*(changes.get("params") or ()), *(changes.get("wrt") or ()), *(changes.get("param_errors") or ())]
    names = [without_index(name) for key in ("params", "param_errors") for name in in_file.get(key, ())]
    names += curve_names(in_file.get("curves", ()))
    requested += curve_names(as_mapping("curves", changes.get("curves")))
    return frozenset(names) - set(map(without_index, requested))
