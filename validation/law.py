"""A whole model as a dense distribution, with missed visits, random effects and noise.

Like `dense`, on which it builds, it shares no code with the package.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from validation import dense

_GROUPED = re.compile(r"(?:(\w+)\[(\w+)\]:)?(.*)")


@dataclass(frozen=True)
class Law:
    """Any model, as Σ = (C C')[attended, attended] + U G U' + diag(τ²).

    `params` maps (part, term) to a value. A term is `Intercept`, a column, `lag`, a power of one
    or `earlier(column)`, after a group's prefix such as `arm[A]:` if it has one.

    With `integrate`, C is built on the visits of `plan` that a subject missed too. They have the
    covariates of their own rows, in which y is NaN, or else of the subject's first row.
    """

    name: str
    params: dict
    plan: np.ndarray | None = None
    integrate: bool = False
    link: str = "identity"

    @property
    def nu(self):
        return self.params.get(("family", "nu"))

    def at(self, params):
        """The same model with other coefficients."""
        return replace(self, params=dict(params.items()))

    def moments(self, rows):
        """The mean and Σ of one subject's attended visits. `rows` maps columns to arrays."""
        rows = self._with_missed({name: np.asarray(values) for name, values in rows.items()})
        attended = ~np.isnan(rows["y"]) if "y" in rows else np.ones(len(rows["time"]), bool)
        if not self.integrate:
            rows, attended = {name: x[attended] for name, x in rows.items()}, attended[attended]
        log_variance = self._predictor("variance", rows)
        if self.name in [*dense.NAMES, "tanh-ma"]:
            phi = self._predictor("dependence", rows)
            name, phi = ("ma", np.tanh(phi)) if self.name == "tanh-ma" else (self.name, phi)
            c = dense.factor(name, log_variance, phi)
            sigma = c @ c.T
        else:
            values, sd = list(self._terms("dependence", rows).values()), np.exp(log_variance / 2)
            sigma = np.outer(sd, sd) * dense.correlation(self.name, values, rows["time"], self.plan)
        u, g = self.effects(rows)
        sigma = sigma + u @ g @ u.T
        if self._terms("noise", rows):
            sigma = sigma + np.diag(np.exp(self._predictor("noise", rows)))
        mean = self._predictor("mean", rows)[attended]
        return np.exp(mean) if self.link == "log" else mean, sigma[np.ix_(attended, attended)]

    def effects(self, rows):
        """U and G."""
        terms = self._terms("random", rows)
        names = [term[3:-1] for term in terms if term.startswith("sd[")]
        g = np.eye(len(names))
        for j, k in zip(*np.tril_indices(len(names), -1), strict=True):
            g[j, k] = g[k, j] = terms[f"cor[{names[k]}, {names[j]}]"]
        sd = np.array([terms[f"sd[{name}]"] for name in names])
        u = np.reshape([_column(name, rows) for name in names], (len(names), len(rows["time"])))
        return u.T, g * np.outer(sd, sd)

    def densities(self, cohorts):
        """Each subject's log density by SciPy, in order of id."""
        ids, values = [], []
        for cohort in cohorts:
            mean, scale = self.moments(cohort.rows)
            if self.nu is None:
                found = stats.multivariate_normal.logpdf(cohort.y, mean, scale)
            else:
                found = stats.multivariate_t.logpdf(cohort.y, mean, scale, self.nu)
            ids += cohort.ids
            values += list(np.ravel(found))
        return np.array(values)[np.argsort(ids)]

    def scores(self, cohorts, steps):
        """The gradient of each subject's log density, by central differences of these sizes."""
        return np.column_stack(
            [
                (up.densities(cohorts) - down.densities(cohorts)) / width
                for up, down, width in self.moved(steps)
            ]
        )

    def information(self, cohorts, steps):
        """The expected information, of the t as in Lange, Little and Taylor (1989, JASA 84:881)."""
        total, nu, moved = 0, self.nu, self.moved(steps)
        for cohort in cohorts:
            inverse, m = np.linalg.inv(self.moments(cohort.rows)[1]), cohort.y.shape[1]
            ends = [
                (up.moments(cohort.rows), down.moments(cohort.rows), w) for up, down, w in moved
            ]
            d_mean = np.array([(up[0] - down[0]) / width for up, down, width in ends])
            d_sigma = np.array([inverse @ (up[1] - down[1]) / width for up, down, width in ends])
            one = d_mean @ inverse @ d_mean.T + np.einsum("ajk,bkj->ab", d_sigma, d_sigma) / 2
            if nu is not None:
                trace = np.trace(d_sigma, axis1=1, axis2=2)
                one = ((nu + m) * one - np.outer(trace, trace) / 2) / (nu + m + 2)
            if ("family", "nu") in steps:
                at = list(steps).index(("family", "nu"))
                one[at] = one[:, at] = -trace / ((nu + m) * (nu + m + 2))
                bend = (special.polygamma(1, nu / 2) - special.polygamma(1, (nu + m) / 2)) / 4
                one[at, at] = bend - m * (nu + m + 4) / (2 * nu * (nu + m) * (nu + m + 2))
            total = total + len(cohort.ids) * one
        return total

    def conditional(self, rows, known):
        """The SciPy distribution of one visit, given the others, which `known` marks."""
        mean, scale = self.moments(rows)
        weights = np.linalg.solve(scale[np.ix_(known, known)], scale[known][:, ~known])[:, 0]
        r = np.asarray(rows["y"])[known] - mean[known]
        centre = mean[~known][0] + weights @ r
        variance = scale[~known, ~known][0] - weights @ scale[known][:, ~known][:, 0]
        if self.nu is None:
            return stats.norm(centre, np.sqrt(variance))
        squared, df = r @ np.linalg.solve(scale[np.ix_(known, known)], r), self.nu + known.sum()
        return stats.t(df, centre, np.sqrt(variance * (self.nu + squared) / df))

    def draw(self, table, rng):
        """The table, with y drawn in every row."""
        table = table.assign(y=0.0).sort_values(["id", "time"], ignore_index=True)
        y, starts = np.empty(len(table)), table.drop_duplicates("id").reset_index().set_index("id")
        for cohort in cohorts(table):
            mean, scale = self.moments(cohort.rows)
            errors = rng.standard_normal(cohort.y.shape) @ np.linalg.cholesky(scale).T
            if self.nu is not None:
                errors *= np.sqrt(self.nu / rng.chisquare(self.nu, (len(errors), 1)))
            first = starts.loc[cohort.ids, "index"].to_numpy()
            y[first[:, None] + np.arange(len(mean))] = mean + errors
        return table.assign(y=y)

    def moved(self, steps):
        """For each coefficient, the laws a step above and below, and how far apart they are."""

        def shifted(key, step):
            return self.at(self.params | {key: self.params[key] + step})

        return [(shifted(key, h), shifted(key, -h), 2 * h) for key, h in steps.items()]

    def _with_missed(self, rows):
        if not self.integrate:
            return rows
        taken = np.abs(rows["time"][:, None] - self.plan).argmin(axis=1)
        missed = np.delete(self.plan, taken)
        new = {name: np.repeat(values[:1], len(missed)) for name, values in rows.items()}
        new |= {"time": missed, "y": np.full(len(missed), np.nan)}
        rows = {"y": np.zeros(len(rows["time"]))} | rows
        order = np.argsort(np.r_[rows["time"], missed], kind="stable")
        order = order[np.r_[rows["time"], missed][order] <= rows["time"].max()]
        return {name: np.concatenate([rows[name], new[name]])[order] for name in rows}

    def _terms(self, part, rows):
        """A part's coefficients for this subject's group, by term."""
        found = {}
        for (where, term), value in self.params.items():
            if where == part:
                column, level, rest = _GROUPED.fullmatch(term).groups()
                if column is None or str(rows[column][0]) == level:
                    found[rest] = value
        return found

    def _predictor(self, part, rows):
        m = len(rows["time"])
        total = np.zeros((m, m) if part == "dependence" else (m, 1))
        for term, value in self._terms(part, rows).items():
            column = _column(term, rows)
            total += value * (column if column.ndim == 2 else column[:, None])
        return total if part == "dependence" else total[:, 0]


def _column(term, rows):
    """A term's value at each visit, or at each pair with the later visit down the rows."""
    name, _, power = term.partition("^")
    if name == "Intercept":
        return np.ones(len(rows["time"]))
    if name.startswith("earlier("):
        return np.asarray(rows[name[8:-1]], float)[None, :]
    time = np.asarray(rows["time"])
    return (time[:, None] - time if name == "lag" else np.asarray(rows[name])) ** int(power or 1)


class Cohort(NamedTuple):
    """Subjects who differ only in their responses, and so share a mean and a covariance."""

    rows: dict
    ids: list
    y: np.ndarray  # a row for each subject, and a column for each attended visit


def cohorts(data):
    """The cohorts of a long table, with columns id, time, y and any covariates."""
    data = data.sort_values(["id", "time"], kind="stable")
    columns = {name: values.to_numpy() for name, values in data.items()}
    ids, y = columns.pop("id"), columns["y"]
    found = {}
    for own in np.split(np.arange(len(ids)), np.flatnonzero(ids[1:] != ids[:-1]) + 1):
        rows = {name: values[own] for name, values in columns.items()}
        attended = ~np.isnan(y[own])
        key = (*attended, *(value for name in rows if name != "y" for value in rows[name]))
        if attended.any():
            _, members, responses = found.setdefault(key, (rows, [], []))
            members.append(ids[own[0]])
            responses.append(y[own][attended])
    return [Cohort(rows, members, np.array(ys)) for rows, members, ys in found.values()]
