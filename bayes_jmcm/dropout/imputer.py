"""The missing responses under a model's coefficients: draws of them, or their conditional means."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, batches, offsets
from bayes_jmcm.design.gaps import Series
from bayes_jmcm.design.ragged import Chunk, Ragged
from bayes_jmcm.dropout.events import Events
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.strategies import Joint, assumed
from bayes_jmcm.errors import ModelError, listing
from bayes_jmcm.parallel import serial_blas
from bayes_jmcm.specification import Specification

_CELLS = 1_000_000  # numbers in any one working array


@dataclass(frozen=True)
class Imputer:
    """A model's distributions for the subjects of a grid, in their own arms and in the reference.

    The model is the grid's own, or that model without the responses that follow events.
    """

    model: Specification
    grid: Grid

    def values(self, thetas: Floats, events: Events, seed: Any = None) -> Floats:
        """The missing responses, with a row for each θ, and NaN where its covariance is not valid.

        Without a `seed` they are conditional means. With one they are draws, whose random numbers
        do not depend on the events, so that strategies differ by their assumptions alone.
        """
        grid, density = self.grid, self.model.density
        shapes, values = density.shape(thetas)[:, None], np.empty((len(thetas), self._count))
        noise = None if seed is None else self._noise(shapes, np.random.default_rng(seed))
        with serial_blas():
            for draws, rows, joint in self._joints(thetas, events):
                seen = grid.observed[rows[0]]
                missing, distance = joint.given(grid.y[rows], seen)
                cells = draws[:, None, None], grid.among_missing[rows[:, ~seen]]
                found = missing.mean
                if noise is not None:
                    inflation = density.family.conditional(shapes[draws], seen.sum(), distance)[1]
                    found = found + noise[cells] @ missing.factor.mT * np.sqrt(inflation)[..., None]
                values[cells] = found
        return values

    def check(self, theta: Floats, events: Events) -> None:
        """Refuse an estimate under which some missing response has no distribution."""
        unknown = ~np.isfinite(self.values(theta[None], events)[0])
        if not unknown.any():
            return
        grid, cells = self.grid, self.model.design.parts["mean"].empty_cells
        subject = grid.ids[grid.subject[~grid.observed][unknown.argmax()]]
        cause = "the model's covariance is not valid over all the planned visits"
        cause += ". Use another decomposition, such as 'un'"
        if cells:
            cause = f"no response in the fit has {listing(cells, 4)}. Simplify the mean"
        raise ModelError(f"The visits that subject {subject} missed cannot be imputed: {cause}.")

    def planned(self, theta: Floats, subjects: np.ndarray) -> tuple[Joint, Joint]:
        """Subjects' distributions at the planned visits, in their own arms and in the reference.

        Each subject takes the place of a draw.
        """
        rows = subjects[self.grid.subject] & (self.grid.number >= 0)
        sizes, found = np.full(subjects.sum(), len(self.grid.planned)), []
        for frame in (self._own_frame, self._reference_frame):
            chunk = self.model.design.replay(Series.whole(frame[rows], sizes)).chunk()
            gaussian = self.model.density.gaussian(theta, chunk)
            mean = gaussian.mean.reshape(len(sizes), 1, -1)
            found.append(Joint(mean, gaussian.factors()[chunk.layout.pattern]))
        return found[0], found[1]

    def notes_on_arm(self, followed: bool) -> list[str]:
        """Doubts about how the arm enters the model, where the reference may be `followed`."""
        grid, design = self.grid, self.model.design
        in_reference = self._own_frame[grid.arms.of_subject[grid.subject] == grid.arms.reference]
        notes = [
            f"The column {name!r} has one value throughout the reference arm, but varies in "
            "another. A subject who follows the reference keeps its own value. If it describes the "
            "treatment, write it as an interaction with the arm."
            for name in design.covariates
            if followed and name not in self._following_arm and in_reference[name].nunique() == 1
        ]
        if not set(self._following_arm).isdisjoint(design.parts["mean"].columns_used):
            return notes
        fault = f"The model's mean does not depend on the arm {grid.arms.column!r}, so"
        advice = "Add the arm to the formula, with its interaction with the visit."
        if followed:
            raise ModelError(f"{fault} there is no reference to follow. {advice}")
        return [f"{fault} the imputations pull the arms together. {advice}"]

    def _joints(self, thetas: Floats, events: Events) -> Iterator[tuple[Ints, Ints, Joint]]:
        """Some draws, some subjects' rows that are alike, and what is assumed of those."""
        if self._count == 0:
            return
        grid, own = self.grid, self._own
        reference = self._reference if events.need_reference else own
        for some in _alike(zip(own.pattern, reference.pattern, strict=True)):
            subjects = self._incomplete[some]
            rows = offsets(grid.sizes)[subjects, None] + np.arange(grid.sizes[subjects[0]])
            seen, starts = grid.observed[rows], events.start[subjects]
            strategies, chunks = events.strategy[subjects], (own.chunk(some), reference.chunk(some))
            cases = _alike(zip(strategies, starts, map(bytes, seen), strict=True))
            for draws in batches(np.full(len(thetas), rows.size + rows.shape[1] ** 2), _CELLS):
                ours = self._joint(thetas[draws], chunks[0])
                theirs = ours if reference is own else self._joint(thetas[draws], chunks[1])
                for case in cases:
                    strategy, start = strategies[case[0]], starts[case[0]]
                    gaps = not seen[case[0], :start].all()
                    joint = assumed(strategy, ours.take(case), theirs.take(case), start, gaps)
                    yield draws, rows[case], joint

    def _joint(self, thetas: Floats, chunk: Chunk) -> Joint:
        """The distribution of subjects of one pattern. Where it is not valid, the mean is NaN."""
        with np.errstate(all="ignore"):
            gaussian = self.model.density.gaussian(thetas, chunk)
            factor = gaussian.factors()
        mean = gaussian.mean.reshape(len(thetas), -1, factor.shape[-1])
        valid = np.isfinite(factor).all(axis=(1, 2)) & (factor.diagonal(0, 1, 2) > 0).all(axis=1)
        mean[~valid], factor[~valid] = np.nan, np.eye(factor.shape[-1])
        return Joint(mean, factor)

    def _noise(self, shapes: Floats, rng: np.random.Generator) -> Floats:
        """A standard normal for each missing response, times a radius for each subject."""
        grid, family = self.grid, self.model.density.family
        seen = np.bincount(grid.subject, grid.observed).astype(np.int64)
        size = (len(shapes), len(seen))
        radii = family.radii(family.conditional(shapes, seen, np.zeros(size))[0], size, rng)
        normal = rng.standard_normal((len(shapes), self._count))
        return normal * radii[:, grid.subject[~grid.observed]]

    @cached_property
    def _count(self) -> int:
        return int((~self.grid.observed).sum())

    @cached_property
    def _incomplete(self) -> Ints:
        return np.unique(self.grid.subject[~self.grid.observed])

    @cached_property
    def _own(self) -> Ragged:
        return self._replay(self._own_frame)

    @cached_property
    def _reference(self) -> Ragged:
        return self._replay(self._reference_frame)

    def _replay(self, frame: pd.DataFrame) -> Ragged:
        rows = np.isin(self.grid.subject, self._incomplete)
        series = Series.whole(frame[rows], self.grid.sizes[self._incomplete])
        return self.model.design.replay(series)

    @cached_property
    def _own_frame(self) -> pd.DataFrame:
        return self.grid.frame(self.model, self.model.design.covariates, slice(None))

    @cached_property
    def _reference_frame(self) -> pd.DataFrame:
        frame, grid = self._own_frame.copy(), self.grid
        for name, rows in self._following_arm.items():
            if (rows < 0).any():
                raise ModelError(
                    f"The column {name!r} follows the arm, but the reference arm has no value of "
                    f"it at {grid.model.time} {grid.times[rows.argmin()]:g}. Write it in the "
                    "formula as a function of the arm and the time."
                )
            frame[name] = self.model.table.like(name, grid.model.data[name].iloc[rows]).array
        return frame

    @cached_property
    def _following_arm(self) -> dict[str, Ints]:
        """The covariates that the arm determines, such as a dose, and the reference's rows."""
        grid, arms, found = self.grid, self.grid.arms, {}
        for name in self.model.design.covariates:
            if grid.alike(name, "visit") is not None:
                continue
            rows = grid.alike(name, "arm", arm=arms.reference)
            rows = grid.alike(name, "arm and visit", arm=arms.reference) if rows is None else rows
            if rows is not None:
                found[name] = rows
        return found


def _alike(keys: Any) -> list[Ints]:
    """The positions of each distinct key."""
    found: dict[Any, list[int]] = {}
    for position, key in enumerate(keys):
        found.setdefault(key, []).append(position)
    return [np.array(each) for each in found.values()]
