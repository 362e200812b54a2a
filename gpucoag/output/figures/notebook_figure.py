"""A figure that shows in a notebook without pyplot. Importing this module imports Matplotlib."""

import io
import sys
from typing import Any

from matplotlib.figure import Figure

_SCREEN_DPI = 100


class NotebookFigure(Figure):
    """A figure that a notebook can show. pyplot does not hold it, so it is freed like any object."""

    _was_shown = False

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        self._was_shown = True
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_SCREEN_DPI)
        return {"image/png": image.getvalue()}

    def show_after_cell(self) -> None:
        """Shows the figure when the running cell ends, unless the cell has shown it. Only a notebook has cells."""
        ipython = sys.modules.get("IPython")
        shell = ipython.get_ipython() if ipython else None
        if shell is None or not hasattr(shell, "kernel"):
            return

        def show() -> None:
            shell.events.unregister("post_execute", show)
            if not self._was_shown:
                sys.modules["IPython.display"].display(self)

        shell.events.register("post_execute", show)
