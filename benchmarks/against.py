"""Run jobs on a commit and on the working tree, taking turns, and print the ratios."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
# For each job: how many turns each side has, and how many times as fast as 63a3f2b it should be.
JOBS = {
    "cells": (3, "2"),
    "sample": (2, "2.5"),
    "sample_in_new_process": (3, "1.5"),
    "grid": (2, "3"),
    "million": (1, "3, in 0.6 of the memory"),
    "predict": (2, "20"),
    "un_fev": (3, "6"),
    "un_bcva": (2, "15"),
    "sample_un": (1, "5"),
}


def run(tree, job, folder):
    command = [sys.executable, ROOT / "benchmarks/jobs.py", job, folder]
    start = time.perf_counter()
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)})
    found = json.loads(output.splitlines()[-1])
    if found.get("whole process"):
        found["seconds"] = (time.perf_counter() - start) / found["share"]
    return found


def compare(commit, jobs):
    """Each side's best turn counts, so that a first turn may fill the caches."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "bayes_jmcm"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for job in jobs or JOBS:
            turns, target = JOBS[job]
            rounds = [[run(tree, job, folder) for tree in (folder, ROOT)] for _ in range(turns)]
            old, new = (
                min(side, key=lambda found: found["seconds"]) for side in zip(*rounds, strict=True)
            )
            line = f"{job}: {old['seconds']:.3g} s, now {new['seconds']:.3g} s"
            line += f"; {old['seconds'] / new['seconds']:.3g} times as fast"
            if "peak GB" in new:
                line += f"; {old['peak GB']:.2f} GB, now {new['peak GB']:.2f} GB"
            if "answer" in new:
                line += f"; the answers differ by {abs(new['answer'] - old['answer']):.1g}"
            print(f"{line}  [target against 63a3f2b: {target}]", flush=True)
