"""Execute the notebooks and check their size. With --write, keep the new outputs."""

import argparse
import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
MOST_BYTES = 1_500_000


def tidy(cell):
    """Drop progress bars and compile notices, and the temporary file's name from warnings."""
    for output in cell.outputs:
        if output.get("name") == "stderr":
            text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text)
            output.text = re.sub(r"\r[^\r\n]*|(bayes_jmcm: compiling|TqdmWarning).*\n", "", text)
    cell.outputs = [output for output in cell.outputs if output.get("text", "kept").strip()]


def run(path, write):
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            tidy(cell)
        shown = any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        if cell.cell_type == "code" and re.search(r"\.plot\w*\(.*;$", cell.source) and not shown:
            sys.exit(f"{path.name} does not show the figure of: {cell.source}")
    text = nbformat.writes(notebook)
    print(f"{path.name}: {time.monotonic() - start:.0f} s, {len(text) / 1e6:.2f} MB", flush=True)
    if len(text) > MOST_BYTES:
        sys.exit(f"{path.name} is over {MOST_BYTES:,} bytes.")
    for local in (str(FOLDER.parent), sys.prefix, "ipykernel_"):
        if local in text:
            sys.exit(f"{path.name} prints a local path, {local}.")
    if write:
        path.write_text(text + "\n", encoding="utf-8")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs="*", type=Path)
parser.add_argument("--write", action="store_true")
options = parser.parse_args()
for each in options.paths or sorted(FOLDER.glob("*.ipynb")):
    run(each, options.write)
