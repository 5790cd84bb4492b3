"""Do files that R itself wrote read the same as the CSV that R makes of them?

    python -m benchmarks.r_files

It needs Rscript, with bit64, zoo, xts, Matrix, tibble, data.table, phyloseq and Biostrings. Debian
has them all, as r-cran-* and r-bioc-*.
"""

import logging
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bayesfluct as bf

OPTIONS: dict[str, dict[str, Any]] = {"scale() column": {"covariate": "temp"}}
OBJECTS = {"beside a scale() column": "birds"}  # the other is a table too


def reading(path: Path, **options: Any) -> Any:
    """All that a fit would be given; or the refusal, without the file's name."""
    try:
        data = bf.read(path, absolute=True, **options)
    except bf.InputError as error:
        return str(error).replace(path.name, "FILE")
    columns = {name: data.covariates.columns[name].round(9) for name in data.covariates.declared}
    return (
        data.to_frame().to_csv(),
        data.origin,
        {k: np.asarray(x).tolist() for k, x in columns.items()},
    )


def main() -> int:
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), scratch], check=True)
        files, faults = [x for x in sorted(Path(scratch).iterdir()) if x.suffix != ".csv"], 0
        for path in files:
            options = OPTIONS.get(path.stem, {})
            found = reading(path, object=OBJECTS.get(path.stem), **options)
            same = found == reading(path.with_suffix(".csv"), **options)
            faults += not same
            refusal = f" (refused: {found[:70]})" if isinstance(found, str) else ""
            print(f"{'same' if same else 'DIFFERENT':10}{path.stem}{refusal}")
    print(f"{len(files) - faults} of {len(files)} read as their CSV does.")
    return faults


if __name__ == "__main__":
    sys.exit(bool(main()))
