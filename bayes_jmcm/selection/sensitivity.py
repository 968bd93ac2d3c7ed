"""Sampling one model under several priors."""

from collections.abc import Mapping
from functools import partial

from bayes_jmcm.errors import ConvergenceWarning, ModelError, warn
from bayes_jmcm.inference.nuts import Sampler
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.parallel import Seed, resolve_seed, run_many
from bayes_jmcm.results.sensitivity import Sensitivity


def prior_sensitivity(
    model: Model,
    priors: Mapping[str, Priors | str | None],
    *,
    draws: int | None = None,
    chains: int = 4,
    tune: int | str | None = None,
    target_accept: float | None = None,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Sensitivity:
    """Sample under each of several priors, to see how much of the posterior is the prior.

    Parameters
    ----------
    model
        The model.
    priors
        Priors by label; None stands for the model's own. Moves are measured from the first.
    draws, chains, tune, target_accept, random_seed
        As for `Model.sample`. Monte Carlo error alone gives moves of about 2 / √(effective draws).
    n_jobs, progressbar
        joblib's workers (-1 for all cores), and whether to show progress.

    Returns
    -------
    Sensitivity
        The `posteriors`, and the `table` of how far each moves from the first.

    Examples
    --------
    >>> priors = {"default": None, "tight": bj.Priors(dependence=0.05)}
    >>> moves = bj.prior_sensitivity(model, priors, random_seed=1).table
    >>> bool(moves.loc[("dependence", "(curve)"), "tight"] > 1)
    True
    """
    model = as_model(model)
    if not isinstance(priors, Mapping) or len(priors) < 2:
        raise ModelError("prior_sensitivity takes a dict of at least two priors by their labels.")
    sampler = Sampler.asked(draws, chains, tune, target_accept)
    task = partial(model._sample, sampler, random_seed=resolve_seed(random_seed))
    chosen = [model._priors(each) for each in priors.values()]
    sampled = run_many(task, chosen, n_jobs=n_jobs, progress=progressbar, label="Priors")
    posteriors = dict(zip(priors, sampled, strict=True))
    for label, posterior in posteriors.items():
        for problem in posterior._problems():
            warn(f"Under the priors {label!r}: {problem}", ConvergenceWarning)
    return Sensitivity({label: each._draws for label, each in posteriors.items()}, posteriors)
