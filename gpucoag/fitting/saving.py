"""The problem files that a fit writes. No two share a file, none replaces an input, and none is half written."""

import contextlib
import itertools
import os
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from gpucoag.errors import GpucoagError, InputError
from gpucoag.output import atomic
from gpucoag.running.signals import signals_deferred

# These endings promise something other than TOML. Any other will do, as may none.
_OTHER_FORMATS = re.compile(
    r"\.(nc4?|netcdf|cdf|h5|hdf5?|zarr|csv|tsv|xlsx?|ods|parquet|feather|np[yz]|mat|pkl|pickle|json|ya?ml|xml|html?|"
    r"png|svg|pdf|eps|jpe?g|tiff?|zip|gz|bz2|xz|tar|py|ipynb)",
    re.IGNORECASE,
)


def require_toml_ending(path: Path) -> None:
    if _OTHER_FORMATS.fullmatch(path.suffix):
        raise InputError(f"A fit is saved as a problem file in TOML, so {path} should end in .toml.")


def problem_paths(path: Path, names: Sequence[str]) -> list[Path]:
    """Return the files for the experiments of these names: `path` for the first, and one beside it for each other.

    Names that would share a file, on any file system, are followed by the experiment's number.
    """
    require_toml_ending(path)
    tags = {number: re.sub(r"[^\w.-]", "_", name) for number, name in enumerate(names[1:], 2)}
    while shared := _numbers_with_shared_tags(tags):
        for number in shared:
            tags[number] += f"-{number}"
    return [path, *(path.with_name(f"{path.stem}-{tag}{path.suffix}") for tag in tags.values())]


def _numbers_with_shared_tags(tags: Mapping[int, str]) -> list[int]:
    """Windows and macOS ignore letter case in a file's name, and macOS also how an accent is encoded."""
    folded = [unicodedata.normalize("NFKC", tag).casefold() for tag in tags.values()]
    return [number for number, tag in zip(tags, folded, strict=True) if folded.count(tag) > 1]


def require_own_files(outputs: Sequence[Path], inputs: Collection[Path]) -> None:
    """Raise `InputError` if an output is one of the inputs or another output, under any name."""
    for output, source in itertools.product(outputs, inputs):
        if is_same_file(output, source):
            raise InputError(
                f"Writing {output} would replace {source.name}, which this fit reads. Choose another name."
            )
    for first, second in itertools.combinations(outputs, 2):
        if is_same_file(first, second):
            raise InputError(f"The outputs {first} and {second} are one file. Choose another name.")


def is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # one of them does not exist yet, but a link may already lead to it
        return os.path.realpath(first) == os.path.realpath(second)


def write_problem_files(texts: Mapping[Path, str], inputs: Collection[Path], overwrite: bool) -> None:
    """Check all the files and write them under other names, before any takes its place."""
    require_own_files(list(texts), inputs)
    for path in texts:
        atomic.require_writable(path, overwrite)
    try:
        with signals_deferred(), contextlib.ExitStack() as replacements:
            for path, text in texts.items():
                replacements.enter_context(atomic.replacing(path)).write_text(text, encoding="utf-8")
    except OSError as error:
        raise GpucoagError(f"Could not write {', '.join(map(str, texts))}: {error.strerror}.") from None
