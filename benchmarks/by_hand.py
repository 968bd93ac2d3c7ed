"""cd4 HPC (8,1,1) as a careful user would write it in PyMC: padded, with `pm.MvNormal`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def padded_model(cd4):
    """Orthonormal polynomials, weak normal priors, and a start at independence."""
    cd4 = cd4.sort_values(["id", "time"])
    subject, visit = cd4["id"].factorize()[0], cd4.groupby("id").cumcount().to_numpy()
    shape = (subject.max() + 1, visit.max() + 1)
    y, time, real = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
    y[subject, visit], time[subject, visit], real[subject, visit] = (
        np.sqrt(cd4["cd4"]),
        cd4["time"],
        True,
    )
    pair = real[:, :, None] & np.tri(shape[1], k=-1, dtype=bool)

    def basis(x, where, degree):
        columns = np.zeros((*x.shape, degree + 1))
        q, r = np.linalg.qr(np.vander(x[where] - x[where].mean(), degree + 1, increasing=True))
        columns[where] = q * np.sign(np.diag(r)) * np.sqrt(where.sum())
        return columns

    with pm.Model() as model:
        beta = pm.Normal("beta", np.r_[y[real].mean(), np.zeros(8)], 10)
        lam = pm.Normal("lam", [np.log(y[real].var()), 0], 3.5)
        gamma = pm.Normal("gamma", [np.pi / 2, 0], 0.7)
        angle = pt.where(
            pair, basis(time[:, :, None] - time[:, None, :], pair, 1) @ gamma, np.pi / 2
        )
        log_sine = pt.log(pt.sin(angle))
        rows = (pt.cos(angle) * pair + np.eye(shape[1])) * pt.exp(
            pt.cumsum(log_sine, axis=2) - log_sine
        )
        sd = pt.exp(basis(time, real, 1) @ lam / 2)
        pm.MvNormal("y", basis(time, real, 8) @ beta, chol=sd[:, :, None] * rows, observed=y)
    return model
