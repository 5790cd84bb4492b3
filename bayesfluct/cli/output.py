"""Results go to standard output and to files; where they went goes to standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import log, printable
from .._files import require_folder
from .._saving import together

if TYPE_CHECKING:
    import pandas as pd


def beside(fit: Path, out: Path | None) -> Path:
    return require_folder(out or (fit if fit.is_dir() else fit.parent))


def wrote(path: Path) -> None:
    log.info(f"Wrote {path}")


@contextmanager
def saving() -> Iterator[None]:
    """For a command whose files all appear at its end, or none does."""
    with together() as change:
        yield
    for path in change.staged:
        wrote(path)


def show(table: "pd.DataFrame", most: int = 24) -> None:
    """Print the first rows. Users' text is never read as markup or control codes."""

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return (
                "" if cell != cell else f"{cell:,.0f}" if 1e3 <= abs(cell) < 1e9 else f"{cell:.3g}"
            )
        shown = printable(cell)
        return shown if len(shown) <= 60 else f"{shown[:28]}...{shown[-29:]}"

    rows = [
        list(table.columns),
        *([*map(text, row)] for row in table.head(most).itertuples(index=False)),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    if len(table) > most:
        print(f"... and {len(table) - most:,} more")
