"""Show DataFrames with one header row and no row numbers."""

import pandas as pd


def plain_table(frame: pd.DataFrame) -> str:
    """Return the HTML that is stored for a DataFrame."""
    table = frame.copy(deep=False)
    table.columns = [
        ", ".join(map(str, label)) if isinstance(label, tuple) else label
        for label in frame.columns
    ]
    is_numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    if not is_numbered:
        names = [name or " " * (i + 1) for i, name in enumerate(frame.index.names)]
        table = table.rename_axis(names).reset_index(allow_duplicates=True)
    starts_with_text = table.dtypes.iloc[0].kind in "OU"
    html = table.to_html(
        index=False, border=0, classes="text-first" if starts_with_text else None
    )
    return html.replace("<table", '<table data-quarto-disable-processing="true"', 1)
