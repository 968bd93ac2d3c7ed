"""What several test files share."""

import numpy as np

import bayes_jmcm as bj
from validation import dense


def pig_model(data, formula="weight ~ 1", **options):
    return bj.Model(
        formula, data, **({"subject": "pig", "time": "week", "degrees": (3, 2, 2)} | options)
    )


def line_model(data, name, **options):
    """Straight lines in all three parts, for the tables that `dense.draw` makes."""
    options = {"degrees": (1, 1, 1), "decomposition": name} | options
    return bj.Model("y ~ 1", data, subject="id", time="time", **options)


def simulated(name, subjects, seed=0, nu=None, most=5):
    rng = np.random.default_rng(seed)
    return dense.draw(name, dense.TRUTH[name], dense.ragged_times(rng, subjects, most), rng, nu)


def slopes(function, x, step=1e-5):
    """Central differences, with a row for each coordinate."""
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    )


def as_parts(values):
    """The coefficients of `line_model`, from one vector."""
    return dict(zip(dense.PARTS, np.reshape(values[:6], (3, 2)), strict=True))
