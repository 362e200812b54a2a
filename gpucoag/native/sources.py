"""The files of kernels/, with their includes filled in."""

import re
from collections.abc import Mapping
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
# The folder lies inside the package in a wheel, and beside it in a checkout.
FOLDER = PACKAGE / "kernels" if (PACKAGE / "kernels").is_dir() else PACKAGE.parent / "kernels"


def expanded(file_name: str, generated: Mapping[str, str]) -> str:
    """Returns a file of kernels/ with all that it includes. `generated` has the text of headers that are no files."""
    included = set()

    def expand(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        if name in generated:
            text = generated[name]
        else:
            text = (FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.*)"\n', lambda match: expand(match[1]), text)

    # CuPy writes the source to a file in the locale's encoding, so the symbols in comments must go.
    return expand(file_name).encode("ascii", "replace").decode()
