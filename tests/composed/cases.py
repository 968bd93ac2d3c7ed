"""Simulated studies, each with its dense law and the model that should match it."""

from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np
import pandas as pd

import bayes_jmcm as bj
from validation import dense
from validation.law import Law, cohorts

PLAN = np.array([0.0, 1.0, 2.0, 3.5, 5.0])  # uneven, so that visits and times differ
# The visits attended: all, all but the middle one, neither that nor the first, and five at random.
PATTERNS = np.vstack(
    [
        [1, 1, 1, 1, 1],
        [1, 1, 0, 1, 1],
        [0, 1, 0, 1, 1],
        np.random.default_rng(0).uniform(size=(5, 5)) > 0.25,
    ]
).astype(bool)
_LABELS = ["0", "1", "2", "3.5", "5"]
DEPENDENCE = {
    "mcd": {"Intercept": 0.6, "lag": -0.15},
    "acd": {"Intercept": 0.8, "lag": -0.2},
    "hpc": {"Intercept": 0.8, "lag": 0.18},
    "ma": {"Intercept": 0.8, "lag": -0.2},
    "tanh-ma": {"Intercept": 0.9, "lag": -0.2},
    "independent": {},
    "ar1": {"rho": 0.6},
    "cs": {"rho": 0.4},
    **{name: {"range": 2.0} for name in dense.PROCESSES},
    "ar1-visits": {"rho": -0.5},
    "toep": {f"partial[{k}]": value for k, value in enumerate([0.6, -0.3, 0.2, 0.1], 1)},
    "ad": {f"rho[{_LABELS[k]}, {_LABELS[k + 1]}]": r for k, r in enumerate([0.7, -0.3, 0.5, 0.6])},
}
RANDOM = {
    "1": {"sd[Intercept]": 1.2},
    "1 + time": {"sd[Intercept]": 1.5, "sd[time]": 0.6, "cor[Intercept, time]": -0.3},
}
NOISE = {"1": {"Intercept": -0.7}, "time": {"Intercept": -1.0, "time": 0.2}}


class TanhMA(bj.Decomposition):
    """A user's own, with a graph and nothing else."""

    name = "tanh-ma"

    def factor(self, visits):
        return (visits.identity + np.tanh(visits.dependence)) * visits.sd[:, None, :]


@dataclass(frozen=True)
class Case:
    name: str
    random: str | None = None
    noise: str | None = None
    gaps: str = "integrate"
    family: str = "normal"
    link: str = "identity"
    by: bool = False
    subjects: int = 2000

    def __str__(self):
        changed = [each.name for each in fields(self)[1:] if vars(self)[each.name] != each.default]
        return ", ".join([self.name, *(f"{key}={vars(self)[key]}" for key in changed)])

    @cached_property
    def truth(self):
        parts = {
            "mean": {"Intercept": 2.0, "time": 0.1},
            "variance": {"Intercept": 0.4, "time": 0.1},
            "dependence": DEPENDENCE[self.name],
            "random": RANDOM.get(self.random, {}),
            "noise": NOISE.get(self.noise, {}),
        }
        groups = {"arm[A]:": 1.0, "arm[B]:": 0.9} if self.by else {"": 1.0}
        params = {
            (part, prefix + term): value * scale
            for part, terms in parts.items()
            for prefix, scale in groups.items()
            for term, value in terms.items()
        }
        params |= {("family", "nu"): 6.0} if self.family == "student_t" else {}
        return Law(self.name, params, PLAN, self.gaps == "integrate", self.link)

    @cached_property
    def data(self):
        """Each subject has one of the patterns, at random. The rows are shuffled."""
        rng = np.random.default_rng(0)
        table = planned(self.subjects)
        if self.by:
            table["arm"] = np.where(table["id"] % 2, "A", "B")
        table = table[PATTERNS[rng.integers(len(PATTERNS), size=self.subjects)].ravel()]
        return self.truth.draw(table, rng).sample(frac=1, random_state=0)

    @cached_property
    def cohorts(self):
        return cohorts(self.data)

    @cached_property
    def model(self):
        return bj.Model(
            "y ~ 1",
            self.data,
            subject="id",
            time="time",
            degrees=(1, 1, int("lag" in DEPENDENCE[self.name])),
            decomposition=TanhMA() if self.name == "tanh-ma" else self.name,
            by="arm" if self.by else None,
            **{key: vars(self)[key] for key in ("gaps", "random", "noise", "family", "link")},
        )

    @cached_property
    def fit(self):
        return self.model.fit()

    @cached_property
    def law(self):
        """The dense law at the fit."""
        return self.truth.at(self.fit.params)

    def subject(self, times):
        """The rows of a subject who attended at just these times."""
        attended = self.data.sort_values("time").groupby("id")["time"].agg(tuple)
        first = attended.index[attended == tuple(times)][0]
        return self.data[self.data["id"] == first].sort_values("time")


case = cache(Case)  # so that test files share data and fits


def planned(subjects, times=PLAN):
    return pd.DataFrame(
        {"id": np.repeat(np.arange(subjects), len(times)), "time": np.tile(times, subjects)}
    )


def check_optimum(fit, law, cohorts):
    """The fit has the dense likelihood, is at its maximum, and has its information."""
    law, se = law.at(fit.params), fit.se
    assert fit.converged
    np.testing.assert_allclose(fit.full_loglik, law.densities(cohorts).sum(), rtol=1e-10)
    steps = (1e-3 * se).to_dict()
    information, gradient = law.information(cohorts, steps), law.scores(cohorts, steps).sum(axis=0)
    assert gradient @ np.linalg.solve(information, gradient) < 1e-6  # 0.001 standard errors
    scale = np.outer(se, se)
    np.testing.assert_allclose(
        fit.cov_params() / scale, np.linalg.inv(information) / scale, atol=1e-3
    )
