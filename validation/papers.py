"""The simulation studies of Zhang and Leng (2012), and of Zhang, Leng and Tang (2015)."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import bayes_jmcm as bj
from bayes_jmcm.parallel import run_many
from validation import dense

MA_TRUTH = ([1, -0.5, 0, 0.5], [-0.3, 0.5, 0.4, 0], [-0.3, 0.2, 0, 0.5])
MA_SPARSE = ([1, -0.5, 0, 0], [-0.3, 0.5, 0, 0], [-0.3, 0.2, 0, 0])
HPC_TRUTH = ([1, -0.5, 0.5], [-0.5, 0.5, -0.3], [0.3, -0.2, 0.3])
# Zhang, Leng and Tang print 6, but their standard errors are those of 5. With angles near 0.3,
# one more visit divides those of the mean by three.
HPC_TRIALS = 5

# Published figures, with the coefficients in the order mean, variance, dependence.
# Zhang and Leng's Table 2 (times 100), and Zhang, Leng and Tang's Table 3 (times 1,000), n = 200.
MA_TABLE = {
    "MAB": [0.28, 0.74, 0.77, 0.76, 2.68, 3.20, 3.06, 3.10, 0.38, 1.87, 1.95, 4.57],
    "SE": [0.34, 0.94, 0.95, 0.96, 3.20, 3.92, 3.92, 3.92, 0.45, 2.17, 2.36, 5.27],
    "SD": [0.36, 0.93, 0.95, 0.95, 3.29, 3.95, 3.89, 3.88, 0.47, 2.34, 2.45, 5.69],
}
HPC_TABLE = {
    "MAB": [2.86, 0.67, 0.41, 51.19, 0.28, 0.28, 3.05, 3.59, 3.92],
    "SE": [3.50, 0.81, 0.50, 65.36, 0.32, 0.32, 3.64, 4.14, 4.63],
    "SD": [3.69, 0.86, 0.53, 65.29, 0.36, 0.36, 3.80, 4.50, 4.92],
}
WRONGLY_SELECTED = {100: [5.7, 5.9, 5.2], 200: [4.4, 4.5, 4.8], 500: [2.8, 2.3, 3.2]}  # Table 3
# Zhang and Leng's Table 4 (times 100), n = 100: true, fitted -> mean, covariance
RELATIVE_ERRORS = {
    ("ma", "ma"): (1.72, 5.74),
    ("ma", "mcd"): (8.66, 47.09),
    ("mcd", "ma"): (3.48, 31.36),
    ("mcd", "mcd"): (2.98, 10.33),
}
DIVERGENCES = {  # Zhang, Leng and Tang's Table 4, n = 100: true, fitted -> mean, covariance, KL
    ("hpc", "hpc"): (0.03, 0.29, 0.06),
    ("hpc", "mcd"): (0.18, 2.24, 10.04),
    ("mcd", "hpc"): (0.23, 1.45, 0.11),
    ("mcd", "mcd"): (0.23, 0.92, 0.06),
    ("arma", "hpc"): (0.15, 0.86, 0.21),
    ("arma", "mcd"): (0.16, 1.57, 0.64),
}


@dataclass(frozen=True)
class Setting:
    """Each subject has 1 + Binomial(`trials`, 0.8) visits, at times t uniform on (0, 1).

    With `as_drawn` the times are not sorted, so that t[j] - t[k] takes both signs. Zhang and Leng
    do not say so, but their standard errors are reproduced only in this way.
    """

    name: str
    truth: tuple
    trials: int
    variance_in_time: bool = False
    as_drawn: bool = False

    @property
    def covariates(self):
        return [f"x{i}" for i in range(1, len(self.truth[0]))]

    def moments(self, name, coefficients, times, x):
        beta, lam, gamma = map(np.asarray, coefficients)
        design, lag = np.column_stack([np.ones(len(times)), x]), times[:, None] - times
        if name == "arma":
            sd = np.sqrt(0.5 * np.exp(times))
            correlation = 0.85 * 0.6 ** np.abs(lag) + 0.15 * np.eye(len(times))
            return design @ beta, np.linalg.cholesky(correlation * np.outer(sd, sd))
        log_variance = dense.polyval(times, lam) if self.variance_in_time else design @ lam
        return design @ beta, dense.factor(name, log_variance, dense.polyval(lag, gamma))

    def draw(self, n, seed):
        rng, k, subjects, rows = np.random.default_rng(seed), len(self.covariates), [], []
        root = np.linalg.cholesky(0.5 + 0.5 * np.eye(k))
        for i, size in enumerate(1 + rng.binomial(self.trials, 0.8, n)):
            times, x = rng.uniform(size=size), rng.standard_normal((size, k)) @ root.T
            times = times if self.as_drawn else np.sort(times)
            mean, factor = self.moments(self.name, self.truth, times, x)
            subjects.append((times, x, mean, factor))
            rows.append(
                np.column_stack(
                    [
                        np.full(size, i),
                        np.arange(size),
                        times,
                        mean + factor @ rng.standard_normal(size),
                        x,
                    ]
                )
            )
        return pd.DataFrame(
            np.vstack(rows), columns=["id", "order", "t", "y", *self.covariates]
        ), subjects

    def model(self, data, name):
        terms, degree = (
            " + ".join(self.covariates),
            1 if self.name == "arma" else len(self.truth[2]) - 1,
        )
        return bj.Model(
            f"y ~ {terms}",
            data,
            subject="id",
            time="order",
            variance=_powers("t", degree) if self.variance_in_time else terms,
            dependence=_powers("(t - earlier(t))", degree),
            decomposition=name,
        )


def _powers(x, degree):
    return " + ".join(f"I({x} ** {power})" for power in range(1, degree + 1))


def repeat(task, replicates, key):
    """Run a task on independent seeds. A fit that does not converge stops the study."""
    seeds = np.random.SeedSequence(key).spawn(replicates)
    return np.array(run_many(partial(_strictly, task), seeds, n_jobs=-1, progress=False, label=""))


def _strictly(task, seed):
    with warnings.catch_warnings(action="error", category=bj.JmcmWarning):
        return task(seed)


def _estimate(setting, n, seed):
    fit = setting.model(setting.draw(n, seed)[0], setting.name).fit()
    return fit.params, fit.se


def accuracy(setting, sizes, published, unit, replicates):
    """Bias, and standard errors against the spread of the estimates and against the paper's."""
    truth, passed = np.concatenate(setting.truth), True
    for n in sizes:
        estimates, errors = repeat(partial(_estimate, setting, n), replicates, [1, n]).swapaxes(
            0, 1
        )
        found = {
            "MAB": np.abs(estimates - truth).mean(0),
            "SE": errors.mean(0),
            "SD": estimates.std(0, ddof=1),
        }
        ratio, bias = found["SE"] / found["SD"], np.abs(estimates.mean(0) - truth) / found["SD"]
        print(
            f"n = {n}: SE / SD from {ratio.min():.2f} to {ratio.max():.2f}; |bias| / SD at "
            f"most {bias.max():.2f}"
        )
        if n == 200:
            table = {"true": truth}
            for name in found:
                table |= {name: unit * found[name], f"published {name}": published[name]}
            terms = setting.model(setting.draw(n, 0)[0], setting.name).terms
            print(pd.DataFrame(table, terms).round(2).to_string())
            passed = bool(np.abs(ratio - 1).max() < 0.1 + 3 / np.sqrt(2 * replicates))
            passed &= np.allclose(unit * found["SE"], published["SE"], rtol=0.1)
    return passed


def _select(n, seed):
    setting = Setting("ma", MA_SPARSE, 11, as_drawn=True)
    best = bj.select_terms(setting.model(setting.draw(n, seed)[0], "ma"), progressbar=False).best
    right = {
        "mean": ["Intercept", "x1"],
        "variance": ["Intercept", "x1"],
        "dependence": ["Intercept", "I((t - earlier(t)) ** 1)"],
    }
    return [best.params[part].index.tolist() != terms for part, terms in right.items()]


def selection(replicates):
    """How often each part's terms are wrongly selected, in per cent."""
    rows = {
        n: [*100 * repeat(partial(_select, n), replicates, [2, n]).mean(0), *figures]
        for n, figures in WRONGLY_SELECTED.items()
    }
    columns = [*dense.PARTS, *(f"published {part}" for part in dense.PARTS)]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    print(table.round(1).to_string())
    return bool((table.loc[500, dense.PARTS] < 10).all())


def _errors(setting, fitted, seed):
    """For each fitted decomposition: relative errors, absolute errors and KL, over subjects."""
    data, subjects = setting.draw(100, seed)
    results = []
    for name in fitted:
        params, rows = setting.model(data, name).fit().params, []
        coefficients = [params[part].to_numpy() for part in dense.PARTS]
        for times, x, mean, factor in subjects:
            own_mean, own = setting.moments(name, coefficients, times, x)
            truth, ratio = (
                factor @ factor.T,
                np.linalg.solve(own, np.column_stack([factor, own_mean - mean])),
            )
            kl = (np.sum(ratio**2) - len(mean)) / 2 + np.log(np.diag(own) / np.diag(factor)).sum()
            off = np.array([np.linalg.norm(own_mean - mean), np.linalg.norm(own @ own.T - truth)])
            rows.append([*100 * off / [np.linalg.norm(mean), np.linalg.norm(truth)], *off, kl])
        results.append(np.mean(rows, axis=0))
    return results


def comparison(make_setting, published, columns, replicates):
    """Each decomposition fitted to each one's data. The paper's winner must win here too."""
    rows, passed = {}, True
    for true in dict.fromkeys(true for true, _ in published):
        fitted = [name for each, name in published if each == true]
        means = repeat(partial(_errors, make_setting(true), fitted), replicates, 3).mean(axis=0)
        ours, theirs = (
            means[:, list(columns.values())],
            np.array([published[true, name] for name in fitted]),
        )
        rows |= {(true, name): [*ours[i], *theirs[i]] for i, name in enumerate(fitted)}
        passed &= ours[:, -1].argmin() == theirs[:, -1].argmin()
    names = [*columns, *(f"published {name}" for name in columns)]
    print(pd.DataFrame(rows, names).T.rename_axis(["true", "fitted"]).round(2).to_string())
    return bool(passed)


STUDIES = {
    "ma-accuracy": partial(
        accuracy, Setting("ma", MA_TRUTH, 11, as_drawn=True), [100, 200, 500], MA_TABLE, 100
    ),
    "ma-comparison": partial(
        comparison,
        lambda name: Setting(name, MA_TRUTH, 11, as_drawn=True),
        RELATIVE_ERRORS,
        {"mean": 0, "covariance": 1},
    ),
    "hpc-accuracy": partial(
        accuracy, Setting("hpc", HPC_TRUTH, HPC_TRIALS), [50, 100, 200], HPC_TABLE, 1000
    ),
    "hpc-comparison": partial(
        comparison,
        lambda name: Setting(name, HPC_TRUTH, HPC_TRIALS, variance_in_time=True),
        DIVERGENCES,
        {"mean": 2, "covariance": 3, "KL": 4},
    ),
}
