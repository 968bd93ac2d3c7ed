"""The serial part: a decomposition on a model's times, by the route that suits its kind."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor, pair_counts, pairs
from bayes_jmcm.covariance.graph_only import GraphStep, PaddedGraph
from bayes_jmcm.covariance.inverse import INVERSE
from bayes_jmcm.covariance.noise import DIAGONAL
from bayes_jmcm.covariance.padding import Batch
from bayes_jmcm.covariance.part import Part
from bayes_jmcm.covariance.product import PRODUCT
from bayes_jmcm.covariance.scaling import SCALING
from bayes_jmcm.covariance.steps import KernelStep, LinkStep, Predictors, Step
from bayes_jmcm.decompositions import ma
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.decompositions.correlation import ByVisit, Correlation, from_slopes
from bayes_jmcm.decompositions.independent import Independent
from bayes_jmcm.decompositions.jit import Kernel
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.errors import ModelError
from bayes_jmcm.parameters import ParameterBlock

VARIANCE_SD = 5.0


@dataclass(frozen=True, eq=False)
class Serial(Part):
    """A decomposition that is defined by its factor.

    Attributes
    ----------
    own
        Its own parameters with their neutral values, or None if it has a regression over lag.
    times
        The times that those parameters were made for.
    """

    decomposition: Decomposition
    own: tuple[tuple[str, float], ...] | None = None
    times: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def minds_gaps(self) -> bool:
        """Whether two visits' covariance may depend on which other visits there are."""
        return True

    @property
    def kernel(self) -> Kernel | None:
        """The kernel that turns the outputs of `to_kernel` into a factor, if there is one."""
        return self.decomposition.kernel or ma.KERNEL

    @property
    def is_compiled(self) -> bool:
        """Whether all its steps are kernels."""
        return self.decomposition.kernel is not None

    @cached_property
    def padded(self) -> PaddedGraph:
        """The decomposition's graph."""
        count = None if self.own is None else len(self.own)
        return PaddedGraph(self.decomposition, count, self.times.tobytes() if self.own else b"")

    def blocks(self, design: Design) -> list[ParameterBlock]:
        decomposition = self.decomposition
        variance = ParameterBlock.of_curve("variance", design, VARIANCE_SD, follows="variance")
        blocks = [variance]
        if self.own is None:
            sd, centre = decomposition.prior_sd, decomposition.independence
            blocks.append(
                ParameterBlock.of_curve("dependence", design, sd, centre, decomposition.link)
            )
        elif self.own:
            terms = design.in_each_group("dependence", [name for name, _ in self.own])
            own = ParameterBlock(
                "dependence",
                terms,
                offset=np.resize([value for _, value in self.own], len(terms)),
                prior_sd=decomposition.prior_sd,
                link=decomposition.link,
                open_ended=True,
                at_limit=decomposition.at_limit,
            )
            blocks.append(own)
        return blocks

    def to_kernel(self, layout: Layout) -> Step:
        """The step from the predictors to the inputs of `kernel`."""
        if self.is_compiled:
            return LinkStep(self.decomposition.link)
        return GraphStep(self.padded, layout)

    def steps(self, layout: Layout) -> list[Step]:
        planned, kernel = layout.planned or layout, self.kernel
        assert kernel is not None
        steps = [self.to_kernel(planned), KernelStep(kernel, (planned.position,))]
        if kernel.inverted:
            steps.append(KernelStep(INVERSE, (planned.position,)))
        return [*steps, KernelStep(PRODUCT, (layout.source, planned.position, layout.position))]

    def graph(self, layout: Layout, predictors: Predictors) -> tuple[Tensor, Tensor]:
        import pytensor.tensor as pt

        planned = layout.planned or layout
        # Where each planned visit's row begins, among all the padded matrices laid end to end.
        row, matrices, used = np.empty(len(planned.times), np.int64), [], 0
        for batch, matrix in self._matrices(planned, predictors):
            count, size = batch.present.shape
            starts = used + size * np.arange(count * size).reshape(count, size)
            row[batch.visits[batch.present]] = starts[batch.present]
            matrices.append(matrix.ravel())
            used += count * size**2
        row, column = row[layout.source], planned.position[layout.source]
        entries, (later, earlier) = pt.concatenate(matrices), pairs(layout.lengths)
        return entries[row + column], entries[row[later] + column[earlier]]

    def _matrices(self, planned: Layout, predictors: Predictors) -> Iterator[tuple[Batch, Tensor]]:
        import pytensor.tensor as pt

        for batch, factor in self.padded.factors(planned, predictors):
            valid = pt.all(pt.diagonal(factor, axis1=1, axis2=2) > 0, axis=1)
            factor = pt.where(valid[:, None, None], factor, np.nan)
            yield batch, factor @ factor.mT


@dataclass(frozen=True, eq=False)
class Correlated(Serial):
    """A decomposition that is defined by its correlations."""

    decomposition: Correlation
    minds_gaps = False
    kernel = None
    is_compiled = True

    def steps(self, layout: Layout) -> list[Step]:
        lags, cell = self.decomposition.cells(layout.times, layout.lengths, self.times)
        group = np.repeat(layout.group_of("dependence"), pair_counts(layout.lengths))
        constants = (cell + len(lags) * group, layout.source, layout.position)
        return [
            KernelStep(from_slopes(self.decomposition.twin), (lags,), ("dependence",)),
            KernelStep(SCALING, constants, ("variance",)),
        ]

    def _matrices(self, planned: Layout, predictors: Predictors) -> Iterator[tuple[Batch, Tensor]]:
        for batch, visits in self.padded.visits(planned, predictors):
            off_diagonal = self.decomposition.correlation(visits) * (1 - visits.identity)
            scales = visits.sd[:, :, None] * visits.sd[:, None, :]
            yield batch, scales * (off_diagonal + visits.identity)


@dataclass(frozen=True, eq=False)
class Uncorrelated(Serial):
    """Variances alone."""

    minds_gaps = False
    kernel = None
    is_compiled = True

    def steps(self, layout: Layout) -> list[Step]:
        return [KernelStep(DIAGONAL, (layout.source, layout.position), ("variance",))]

    def graph(self, layout: Layout, predictors: Predictors) -> tuple[Tensor, Tensor]:
        zeros = np.zeros(pair_counts(layout.lengths).sum())
        return np.exp(predictors["variance"][layout.source]), zeros


def serial_part(decomposition: Decomposition, times: Floats) -> Serial:
    """The part for data with these distinct times, or these planned ones if `counts_visits`."""
    if isinstance(decomposition, Correlation) and len(times) < 2:
        raise ModelError(f"The {decomposition.name!r} covariance needs two distinct times.")
    own = decomposition.parameters(times)
    if own is None:
        return Serial(decomposition)
    kind: type[Serial] = Correlated if isinstance(decomposition, Correlation) else Serial
    kind = Uncorrelated if isinstance(decomposition, Independent) else kind
    return kind(decomposition, tuple(own.items()), times.astype(float))


def counts_visits(decomposition: Decomposition) -> bool:
    """Whether its lags count planned visits, so that it needs a plan."""
    return isinstance(decomposition, ByVisit) and not decomposition.unstructured


def takes_repeats(decomposition: Decomposition, has_noise: bool) -> bool:
    """Whether a subject may have two measurements at one time."""
    if isinstance(decomposition, Correlation):
        return has_noise and decomposition.takes_repeats
    return isinstance(decomposition, Independent)
