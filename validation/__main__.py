"""Run the studies: python -m validation [NAME ...] [--replicates N]."""

import argparse
import sys
import time
from functools import partial

from validation import (
    calibration,
    calibration_parts,
    dropout,
    hard_posteriors,
    missed_visits,
    papers,
    real_data,
    small_samples,
    trials,
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*")
parser.add_argument("--replicates", type=int, help="by default, each study's own number")
options = parser.parse_args()

studies = {
    "calibration": partial(calibration.study, options.replicates or 500, "docs/calibration.png")
}
studies |= {
    name: partial(study, options.replicates or 1000) for name, study in papers.STUDIES.items()
}
studies["calibration-rule"] = partial(calibration.by_the_rule, options.replicates or 500)
studies["calibration-parts"] = partial(calibration_parts.study, options.replicates or 400)
studies["missed-visits"] = partial(missed_visits.study, options.replicates or 600)
studies["ma-selection"] = partial(papers.selection, options.replicates or 200)
studies |= {"forecasts": real_data.forecasts, "loo": real_data.loo}
studies["hard-posteriors"] = partial(hard_posteriors.study, options.replicates or 10)
studies["small-samples"] = partial(small_samples.study, options.replicates or 200)
studies["trial-un"] = partial(trials.level, "un", options.replicates or 4000)
studies["trial-hpc"] = partial(trials.level, "hpc", options.replicates or 3000)
studies["trial-guard"] = partial(trials.guard, options.replicates or 200)
studies["dropout-mar"] = partial(dropout.at_random, options.replicates or 250)
studies["dropout-jr"] = partial(dropout.jump_to_reference, options.replicates or 300)
if unknown := set(options.names) - set(studies):
    parser.error(f"no study {unknown.pop()!r}; they are {', '.join(studies)}")

failed = []
for name in options.names or studies:
    print(f"\n== {name}", flush=True)
    start, passed = time.monotonic(), studies[name]()
    print(f"{'passed' if passed else 'FAILED'} in {time.monotonic() - start:.0f} s", flush=True)
    failed += [] if passed else [name]
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
