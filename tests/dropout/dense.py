"""The strategies of Carpenter, Roger and Kenward (2013), written out densely."""

import numpy as np
from numpy.linalg import inv

import bayes_jmcm as bj

FORMULA = "change ~ baseline + arm * C(week)"


def mmrm(data, formula=FORMULA, **options):
    options = {"subject": "patient", "time": "week", "decomposition": "un"} | options
    return bj.Model(formula, data, **options)


def joint(strategy, own, reference, start):
    """The mean and the covariance, from those of the two arms, of an event at position `start`."""
    (a, A), (r, R), d = own, reference, start
    if strategy == "mar" or d == len(a):
        return a, A
    if strategy == "lmcf":
        return np.r_[a[:d], np.full(len(a) - d, a[max(d - 1, 0)])], A
    if strategy == "cr" or d == 0:
        return r, R
    mean = np.r_[a[:d], r[d:] + (a[d - 1] - r[d - 1] if strategy == "cir" else 0)]
    A11, R11, R21, R22 = A[:d, :d], R[:d, :d], R[d:, :d], R[d:, d:]
    S21 = R21 @ inv(R11) @ A11
    S22 = R22 - R21 @ inv(R11) @ (R11 - A11) @ inv(R11) @ R21.T
    return mean, np.block([[A11, S21.T], [S21, S22]])


def conditional(mean, covariance, y, nu=np.inf):
    """The mean and the covariance of the NaN in y. For Student's t, the scale matrix is given."""
    o, m = ~np.isnan(y), np.isnan(y)
    precision, residual = inv(covariance[o][:, o]), (y - mean)[o]
    slopes = covariance[m][:, o] @ precision
    spread = covariance[m][:, m] - slopes @ covariance[o][:, m]
    if np.isfinite(nu):  # Ding (2016), The American Statistician 70, 293-295
        spread = spread * (nu + residual @ precision @ residual) / (nu + o.sum() - 2)
    return mean[m] + slopes @ residual, spread


def missing(strategy, own, reference, start, y, nu=np.inf):
    """The moments of a subject's missing responses."""
    if strategy != "cr" or not np.isnan(y[:start]).any() or start == len(y):
        return conditional(*joint(strategy, own, reference, start), y, nu)
    # In two steps: the gaps at random in the own arm, and then the rest as in the reference.
    (a, A), (r, R), d = own, reference, start
    slopes = R[d:, :d] @ inv(R[:d, :d])
    steps = np.block([[np.eye(d), np.zeros(slopes.T.shape)], [slopes, np.eye(len(y) - d)]])
    parts = np.zeros_like(A)
    parts[:d, :d], parts[d:, d:] = A[:d, :d], R[d:, d:] - slopes @ R[:d, d:]
    mean = np.r_[a[:d], r[d:] + slopes @ (a - r)[:d]]
    return conditional(mean, steps @ parts @ steps.T, y, nu)
