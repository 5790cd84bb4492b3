"""How results show in a notebook."""

import html
from typing import Any

from ._errors import number, printable

_ROWS = 20


def html_table(caption: str, table: Any) -> str:
    """A DataFrame's first rows, with users' text kept as text."""
    more = f" The first {_ROWS} of {len(table):,} rows:" * (len(table) > _ROWS)
    shown = table.head(_ROWS).rename_axis(columns=None).to_html(index=False, float_format=number)
    return f"<p>{html.escape(printable(caption))}{more}</p>{shown}"
