"""nbdev processors that fold solutions and long listings on the site."""

from itertools import groupby

from fastcore.nbio import mk_cell
from nbdev.process import Processor


class FoldSolutions(Processor):
    """Wrap each run of cells tagged "solution" in a collapsed callout.

    JupyterLab would show the callout's markup as text, so the notebooks hold only the tag.
    """

    def end(self) -> None:
        cells = []
        for is_solution, run in groupby(self.nb.cells, key=_is_solution):
            if is_solution:
                opening = '::: {.callout-tip collapse="true" title="Solution"}'
                cells += [
                    mk_cell(opening, "markdown"),
                    *run,
                    mk_cell(":::", "markdown"),
                ]
            else:
                cells += run
        self.nb.cells = cells


def fold_long_source(cell: dict) -> None:
    """Start a listing folded if it is long enough to bury the argument around it."""
    if cell["source"].count("\n") > 60:
        cell["source"] = cell["source"].replace(
            "#| code-fold: show", "#| code-fold: true"
        )


def _is_solution(cell: dict) -> bool:
    return "solution" in cell.get("metadata", {}).get("tags", [])
