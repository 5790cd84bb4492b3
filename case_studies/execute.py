"""Re-execute the case studies.

    python case_studies/execute.py [--quick] [NOTEBOOK ...]

--quick uses fewer draws and leaves the notebooks as they are.
"""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path, save: bool) -> None:
    start, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1800, kernel_name="python3", record_timing=False).execute()
    if save:
        for cell in notebook.cells:  # libraries' warnings name folders of the machine they ran on
            if cell.cell_type == "code":
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Re-execute the case studies.")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("notebooks", nargs="*", type=Path)
    options = parser.parse_args()
    if options.quick:
        os.environ["CASE_STUDY_DRAWS"] = "100"
    paths = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(execute, save=not options.quick), paths))


if __name__ == "__main__":
    main()
