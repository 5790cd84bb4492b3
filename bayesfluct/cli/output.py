"""Results go to standard output and to files; where they went goes to standard error."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError, log, printable, quote
from .._files import atomic, write_csv

if TYPE_CHECKING:
    import pandas as pd


def folder(out: Path) -> Path:
    """Make sure now, before any slow work, that results can be written."""
    import tempfile

    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"Cannot write into {quote(out, 200)}: {error.strerror}. Choose another --out."
        ) from None
    return out


def beside(fit: Path, out: Path | None) -> Path:
    return folder(out or (fit if fit.is_dir() else fit.parent))


def wrote(path: Path) -> None:
    log.info(f"Wrote {path}")


def save(table: "pd.DataFrame", path: Path) -> None:
    wrote(write_csv(table, path))


def save_figure(
    draw: Any, path: Path, size: tuple[float, float], shape: tuple[int, int] = (1, 1)
) -> None:
    """`draw` gets a list of axes."""
    import warnings

    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(list(figure.subplots(*shape, squeeze=False).ravel()))
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(scratch, format="png", dpi=130)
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
