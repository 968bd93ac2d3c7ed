"""What a decomposition is: the public extension point."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import joblib

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.jit import Kernel
from bayes_jmcm.errors import ModelError
from bayes_jmcm.links import IDENTITY, Link


@dataclass(frozen=True)
class Visits:
    """What `Decomposition.factor` is given: PyTensor variables for n series of m visits.

    Short series are padded at the end with independent visits, which are then discarded.

    Attributes
    ----------
    sd
        (n, m): exp(log variance / 2).
    dependence
        The dependence part's linear predictor, before any link. It is (n, m, m), with pair
        (j, k) at row j and column k < j, and zeros elsewhere. For a decomposition with k
        parameters of its own it is (n, k).
    time
        (n, m): the times.
    present
        (n, m): 1 for a real visit, and 0 for padding.
    schedule
        A NumPy array of the distinct times in the data that the model was built on, for a
        decomposition with parameters of its own.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> ones, time = pt.ones((1, 2)), pt.as_tensor([[0.0, 3.0]])
    >>> visits = bj.Visits(ones, pt.zeros((1, 2, 2)), time, ones, np.array([0.0, 3.0]))
    >>> visits.lag.eval(mode="FAST_COMPILE").tolist()
    [[[0.0, 3.0], [3.0, 0.0]]]
    """

    sd: Tensor
    dependence: Tensor
    time: Tensor
    present: Tensor
    schedule: Floats

    @property
    def identity(self) -> Tensor:
        """(m, m): the identity matrix."""
        import pytensor.tensor as pt

        return pt.eye(self.sd.shape[-1])

    @property
    def below(self) -> Tensor:
        """(m, m): 1 below the diagonal, and 0 elsewhere."""
        import pytensor.tensor as pt

        return pt.tri(self.sd.shape[-1], k=-1)

    @property
    def lag(self) -> Tensor:
        """(n, m, m): the time between two visits, never negative."""
        return abs(self.time[:, :, None] - self.time[:, None, :])

    def cholesky(self, correlation: Tensor) -> Tensor:
        """The factor for these standard deviations and some correlations.

        Parameters
        ----------
        correlation
            (n, m, m). The diagonal, and the entries for padding, are ignored.

        Returns
        -------
        Tensor
            (n, m, m): the covariance's lower Cholesky factor.

        Examples
        --------
        >>> class Exponential(bj.Decomposition):
        ...     def parameters(self, schedule):
        ...         return {"log_range": 0.0}
        ...
        ...     def factor(self, visits):
        ...         scale = np.exp(visits.dependence)[:, :, None]
        ...         return visits.cholesky(np.exp(-visits.lag / scale))
        >>> model.update(decomposition=Exponential(), degrees=(1, 0, 0)).terms[-1]
        ('dependence', 'log_range')
        """
        import pytensor.tensor as pt

        real = self.present[:, :, None] * self.present[:, None, :] * (1 - self.identity)
        return self.sd[:, :, None] * pt.linalg.cholesky(correlation * real + self.identity)


class Decomposition(ABC):
    """A map from variances and dependence to a lower-triangular C, with covariance C C'.

    Subclass it, give it a `name`, and write `factor`. Everything else has a default.

    Attributes
    ----------
    name
        What to call it in print.
    variance_label, dependence_label
        The names of the two curves, for axes.
    independence
        The value of the dependence predictor at which visits are independent. Fits start
        there, and priors are centred there.
    link
        From the dependence predictor to what is reported: the curve over lag, or the
        decomposition's own parameters. `factor` is given the predictor.
    limits
        The open interval outside which the dependence, after the link, is not valid.
    at_limit
        Why a fit that ran to those limits did not converge, and what to do.
    prior_sd
        The default prior standard deviation of the dependence predictor.
    marginal
        Whether `sd` is each visit's own standard deviation, whatever visits precede it.
    unstructured
        Whether it can be any covariance over the distinct times. Each time then has a variance
        of its own, and other times cannot be asked for.

    Examples
    --------
    A moving average with a coefficient between -1 and 1:

    >>> class Bounded(bj.Decomposition):
    ...     name = "bounded"
    ...
    ...     def factor(self, visits):
    ...         return (visits.identity + np.tanh(visits.dependence)) * visits.sd[:, None, :]
    >>> bj.Model("weight ~ week", pigs, subject="pig", time="week",
    ...          decomposition=Bounded()).decomposition.name
    'bounded'
    """

    name: str = "custom"
    variance_label: str = "log variance"
    dependence_label: str = "dependence"
    independence: float = 0.0
    link: Link = IDENTITY
    limits: tuple[float, float] = (-math.inf, math.inf)
    at_limit: str = "the dependence ran to the limit of its range"
    prior_sd: float = 1.0
    marginal: bool = False
    unstructured: bool = False
    kernel: Kernel | None = None  # a compiled twin of `factor`, which takes the linked predictor

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A parent's kernel and inverse would describe another model than the new graph.
        if "factor" in vars(cls):
            for twin in ("kernel", "invert"):
                if twin not in vars(cls):
                    setattr(cls, twin, vars(Decomposition)[twin])

    @abstractmethod
    def factor(self, visits: Visits) -> Tensor:
        """Build the covariance's factor C, as a PyTensor graph.

        Parameters
        ----------
        visits
            The standard deviations, the dependence and the times of n series of m visits.

        Returns
        -------
        Tensor
            C, (n, m, m) and lower triangular. Row j may depend only on visits up to j. Where the
            coefficients give no valid covariance, the diagonal should hold NaN or a number that is
            not positive.

        Examples
        --------
        >>> import pytensor.tensor as pt
        >>> ones, angle = pt.ones((1, 2)), pt.as_tensor([[[0, 0], [np.pi / 3, 0]]])
        >>> visits = bj.Visits(ones, angle, ones.cumsum(axis=1), ones, np.array([1.0, 2.0]))
        >>> bj.HPC().factor(visits).eval(mode="FAST_COMPILE").round(2).tolist()
        [[[1.0, 0.0], [0.5, 0.87]]]
        """

    def parameters(self, schedule: Floats) -> dict[str, float] | None:
        """Parameters of its own, in place of a regression over lag.

        Parameters
        ----------
        schedule
            The data's distinct times.

        Returns
        -------
        dict or None
            Each parameter's name and its neutral value before the link, at which fits start and
            priors are centred. None, the default, stands for a regression over lag.

        Examples
        --------
        >>> bj.HPC().parameters(np.array([1.0, 2.0])) is None
        True
        """
        return None

    def invert(self, cholesky: Floats) -> tuple[Floats, Floats]:
        """The variances and the dependence that give a factor. Only the regressogram needs it.

        Parameters
        ----------
        cholesky
            (m, m): the lower Cholesky factor of a covariance.

        Returns
        -------
        tuple of arrays
            The m log variances, and the (m, m) dependence after the link.

        Examples
        --------
        >>> log_variance, angle = bj.HPC().invert(np.linalg.cholesky([[1, 0.5], [0.5, 1]]))
        >>> round(np.degrees(angle[1, 0]))
        60
        """
        raise ModelError(
            f"The {self.name} decomposition defines no inverse, so it has no regressogram. "
            "plot_fitted_correlations() compares any model with the sample."
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and joblib.hash(vars(other)) == joblib.hash(vars(self))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"<decomposition {self.name}>"
