"""A simulated trial, for the manual's examples."""

import numpy as np
import pandas as pd
from scipy import special

WEEKS = np.array([1, 2, 4, 8, 12])
EFFECTS = {"placebo": 0.0, "low": -2.0, "high": -4.0}  # on the change by the last week
_PER_ARM = 40


def simulate_trial() -> pd.DataFrame:
    """Changes in a symptom score, with a row for each visit that a patient attended.

    Patients differ by a random intercept and slope, to which a process in continuous time and
    noise are added. Those who did worse at one visit are likelier to leave before the next, so the
    dropout is at random.
    """
    rng = np.random.RandomState(1)  # NumPy never changes this generator's stream
    count = _PER_ARM * len(EFFECTS)
    arm = rng.permutation(np.repeat(list(EFFECTS), _PER_ARM))
    sex = rng.choice(["female", "male"], count, p=[0.65, 0.35])
    baseline = np.round(rng.normal(24, 4, count))

    progress = np.log1p(WEEKS) / np.log1p(WEEKS[-1])
    effect = np.array([EFFECTS[name] for name in arm])
    mean = np.outer(effect - 5, progress) + (1.5 * (sex == "male") - 0.3 * (baseline - 24))[:, None]
    lags = np.abs(WEEKS[:, None] - WEEKS)
    random = 2.0**2 + 0.25**2 * np.outer(WEEKS, WEEKS)
    covariance = random + 2.0**2 * np.exp(-lags / 4) + 1.2**2 * np.eye(len(WEEKS))
    change = mean + rng.standard_normal(mean.shape) @ np.linalg.cholesky(covariance).T

    leaves = rng.uniform(size=mean.shape) < special.expit(-2.2 + 0.2 * change)
    stayed = np.cumsum(leaves, axis=1) - leaves == 0
    missed = (rng.uniform(size=mean.shape) < 0.05) & (WEEKS[0] < WEEKS) & (WEEKS[-1] > WEEKS)
    patient, visit = np.nonzero(stayed & ~missed)
    return pd.DataFrame(
        {
            "patient": patient + 1,
            "arm": pd.Categorical(arm[patient], list(EFFECTS)),
            "sex": sex[patient],
            "baseline": baseline[patient],
            "visit": [f"Week {week}" for week in WEEKS[visit]],
            "week": WEEKS[visit],
            "change": change[patient, visit].round(1),
        }
    )
