"""Measure speed and memory against their targets: python -m benchmarks [CASE ...].

With --against COMMIT [JOB ...], that commit and the working tree take turns at the same jobs.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

from benchmarks import against

TARGETS = {
    "density": "ratio 50",
    "published": "1.8 s",
    "rival": "ratio 30",
    "sample": "15 s with the process; ESS 2,000; R-hat 1.01; no divergences",
    "sample_by_hand": "",
    "subjects_10_000": "",
    "subjects_100_000": "20 s; 2 GB",
    "visits_200": "20 s",
    "cold": "20 s with the process",
    "bootstrap": "10 s",
    "grid_cattle": "20 s",
    "grid_cd4": "90 s",
    "nlme": "ratio 10",
    "covariance_search": "15 s",
    "dropout_jackknife": "3 s",
    "dropout_bayes": "10 s",
}
SCALE = dict.fromkeys(["gaps_100_000", "gaps_million", "sum_100_000", "sum_million"], "")
SCALE |= {"command_memory": "0.4 GB", "first_sample": "30 s"}
TARGETS |= SCALE
TENFOLD = {
    "subjects_10_000": "subjects_100_000",
    "gaps_100_000": "gaps_million",
    "sum_100_000": "sum_million",
}
MMRM = ["fev_ml", "fev_kr", "fev_ar1", "bcva_ml", "bcva_kr", "bcva_toeph"]
PEERS = {f"mmrm_{name}": "ratio 1" for name in MMRM}
TARGETS |= PEERS
# Where a case is, if not among the cases.
MODULES = {"nlme": "mixed", "covariance_search": "mixed"} | dict.fromkeys(PEERS, "peers")
MODULES |= dict.fromkeys(SCALE, "scale")
MODULES |= {"dropout_jackknife": "dropout", "dropout_bayes": "dropout"}
# These run once before, to fill the disk caches.
WARMED = ("sample", "sample_by_hand", "bootstrap", "dropout_jackknife", "dropout_bayes")


def run(case):
    """A case's measurements, from a new process, with that process's whole time."""
    module = MODULES.get(case, "cases")
    code = f"import json, benchmarks.{module} as c; print(json.dumps(c.{case}(), default=float))"
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty} if case == "cold" else {}
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | caches)
    return json.loads(output.splitlines()[-1]) | {"process, s": time.perf_counter() - start}


if sys.argv[1:2] == ["--against"]:
    sys.exit(against.compare(sys.argv[2], sys.argv[3:]))

found, failed = {}, []
for case in sys.argv[1:] or TARGETS:
    try:
        if case in WARMED:
            run(case if case != "sample_by_hand" else "compile_by_hand")
        found[case] = run(case)
    except subprocess.CalledProcessError:
        failed.append(case)
        continue
    if "skipped" in found[case]:
        print(f"{case}: skipped, because {found[case]['skipped']}", flush=True)
        continue
    figures = "; ".join(f"{name} {value:.4g}" for name, value in found[case].items())
    print(
        f"{case}: {figures}" + (f"  [target: {TARGETS[case]}]" if TARGETS[case] else ""), flush=True
    )

if {"sample", "sample_by_hand"} <= set(found):
    ours, theirs = (
        found[case]["bulk ESS"] / found[case]["process, s"] for case in ("sample", "sample_by_hand")
    )
    print(
        f"effective draws a second: {ours:.4g} against {theirs:.4g}; ratio {ours / theirs:.3g} "
        " [target: 30]"
    )
for small, large in TENFOLD.items():
    if {small, large} <= set(found):
        time_ratio, memory = (found[large][k] / found[small][k] for k in ("seconds", "peak GB"))
        print(f"{large} over {small}: time × {time_ratio:.3g}; memory × {memory:.3g}  [target: 12]")
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
