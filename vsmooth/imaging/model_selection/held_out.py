"""Score a model by how well its restoration, blurred again, predicts pixels that were hidden.

This is cross-validation in blocks. The rim of each block is hidden but not scored, so that noise
which neighbours share, as after compression or resampling, cannot be predicted by fitting it:
Burman, Chow and Nolan, "A cross-validatory method for dependent data", Biometrika 81 (1994). The
weight is the largest within one standard error of the best, as in Breiman, Friedman, Olshen and
Stone, "Classification and Regression Trees" (1984).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array, Shape
from vsmooth.imaging import gamma as curves
from vsmooth.imaging.channel_group import ChannelGroup, Region
from vsmooth.imaging.functions import Observation
from vsmooth.imaging.region_solver import RegionSolver, RestorationModel
from vsmooth.imaging.solver.primal_dual_loop import Iteration

# One pixel in this many is hidden, about as in tenfold cross-validation.
_FOLDS = 9
# A squared error grows only linearly beyond this many times the median block's, so that one bright
# object does not decide alone. Less chose too large a weight for some photographs.
_LIMIT = 5
# A solve goes on until, in this many iterations, its predictions move by under this share of their
# error, and for at most this many rounds. Trials on photographs then take 10 to 20 iterations.
_ROUND, _SETTLED, _ROUNDS = 5, 0.05, 12
# Shares of the score: a fraction of a usual standard error on photographs, and a large one.
_DRIFT, _AS_GOOD = 0.002, 0.02
# The search ends at this many factors of two from the first guess: a limit on time.
_OCTAVES = 16


class Patch(NamedTuple):
    region: Region
    observation: Observation


class Trial(NamedTuple):
    model: RestorationModel
    # For each block, a power of the root mean square error in the stored values.
    errors: Array
    power: float

    @property
    def score(self) -> float:
        return float(self.errors.mean() ** (1 / self.power))

    def standard_error(self, other: "Trial") -> float:
        """Of the difference between their scores, from the paired differences."""
        error = float((self.errors - other.errors).std()) / math.sqrt(len(self.errors))
        return error / (self.power * (self.score or 1) ** (self.power - 1))

    def excess(self, other: "Trial") -> float:
        """By how many standard errors it predicts worse."""
        return (self.score - other.score) / (self.standard_error(other) or 1)


class Fit(NamedTuple):
    """A trial with its solves, which can go on."""

    trial: Trial
    posed: list[RegionSolver]
    solves: list[Iteration]
    rounds: int


class Curve(NamedTuple):
    """The trials of one model, by rising weight."""

    trials: list[Trial]
    best: Trial
    # The weight that the search began with.
    guess: float

    @property
    def chosen(self) -> Trial:
        best = self.best
        larger = [trial for trial in self.trials if trial.model.weight >= best.model.weight]
        # Where one block decides, the standard error is as large as any difference.
        worse = (
            n
            for n, trial in enumerate(larger)
            if trial.excess(best) > 1
            or (trial.model.weight > self.guess and trial.score > (1 + _AS_GOOD) * best.score)
        )
        return larger[next(worse, 0) - 1]


def _blocks(shape: Shape, psf: Array, rim: int, random: np.random.Generator) -> tuple[Any, Any]:
    """Where pixels are hidden, and the number from 1 of the block in which each is scored.

    A block has a core of 3 × 3 and a rim. Under a narrow blur it is smaller, since a point inside
    it must show outside it.
    """
    hidden, scored, numbers = np.ones(shape, bool), np.ones(shape, bool), np.zeros(shape, int)
    places, axes, lines = np.indices(shape, sparse=True), range(len(shape))[-2:], []
    for axis in range(len(shape)):
        profile = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        # Half sides: of the blur, were it a box of its norm; of the scored core; of the block.
        blur = int((1 / (profile @ profile) - 1) / 2) * (axis in axes)
        core = int(blur > min(rim, 1))
        block = core + rim * (blur > 0)
        cell = round((2 * block + 1) * _FOLDS ** (1 / len(axes))) if axis in axes else 1
        numbers = numbers * -(-shape[axis] // cell) + places[axis] // cell
        lines.append((places[axis] % cell - block, max(cell - 2 * block - 1, 1), core, block))
    for place, slack, core, block in lines:
        distance = np.abs(place - random.integers(slack, size=numbers.max() + 1)[numbers])
        hidden &= distance <= block
        scored &= distance <= core
    return hidden, (numbers + 1) * scored


class HeldOut:
    """Patches with the same pixels hidden from every model, so that scores come in pairs."""

    def __init__(
        self, group: ChannelGroup, patches: Sequence[Patch], tick: Callable[[], Any], rim: int
    ) -> None:
        from scipy.ndimage import maximum_filter

        self._group, self._tick, self._rim, random = group, tick, rim, np.random.default_rng(0)
        self._patches, self._scored, labels, observed = [], [], [], []
        for index, (region, (values, weights, clipped)) in enumerate(patches):
            # Clipped light is found slowly, and the error near it would outweigh all the rest.
            near = maximum_filter(clipped, (1, *group.psf_support)) if clipped.any() else clipped
            weights = weights * ~(near & (near.mean() < 1 / 2))
            hidden, numbers = _blocks(values.shape[1:], group.psf(0), rim, random)
            scored = np.nonzero((numbers > 0) & (weights > 0) & ~clipped)
            self._patches.append(Patch(region, Observation(values, weights * ~hidden, clipped)))
            self._scored.append(scored)
            labels.append(numbers[scored[1:]] * len(patches) + index)
            observed.append(values[scored])
        distinct, self._blocks = np.unique(np.concatenate(labels), return_inverse=True)
        self._values, self.count = np.concatenate(observed), len(distinct)
        # Whether the solves were quick enough to tell any two weights apart.
        self.is_telling, self._power, self._limit = False, 0.0, 0.0

    def start(self, model: RestorationModel, warm: Fit | None = None) -> Fit:
        """Solve for a model, from the solves of a similar one, until its predictions settle."""
        # Where only the regularizers differ, the misfit's dual point carries over too.
        last = warm and warm.trial.model
        is_alike = last and (model.loss, model.points) == (last.loss, last.points)
        fresh = (RegionSolver(self._group, model, *patch) for patch in self._patches)
        posed = warm.posed if warm and is_alike else list(fresh)
        solves = [each.iteration(model, warm and warm.solves[n]) for n, each in enumerate(posed)]
        before = self._advanced(posed, solves, 1)
        for rounds in range(2, _ROUNDS + 1):  # noqa: B007
            predicted = self._advanced(posed, solves, 1)
            moved, error = (np.abs(predicted - other).sum() for other in (before, self._values))
            if moved <= _SETTLED * error:
                break
            before = predicted
        return Fit(self._trial(model, predicted), posed, solves, rounds)

    def race(self, leader: Fit, model: RestorationModel) -> tuple[Fit, Fit | None]:
        """The leader, and a model that started from it; or None if the two cannot be told apart.

        Before the other may win, the leader gets as many further iterations. If those alone
        change its score by more than lies between the two, and no race was decided yet, the solves
        are too slow to tell.
        """
        other, before = self.start(model, leader), leader.trial.score
        if other.trial.score >= before:
            return leader, other
        predicted = self._advanced(leader.posed, leader.solves, other.rounds)
        leader = leader._replace(trial=self._trial(leader.trial.model, predicted))
        drift, gain = before - leader.trial.score, leader.trial.score - other.trial.score
        # Among points, a few bright ones always drift.
        is_slow = drift > max(abs(gain), _DRIFT * before) and not model.points
        return leader, None if is_slow and not self.is_telling else other

    def _advanced(self, posed: list[RegionSolver], solves: list[Iteration], rounds: int) -> Array:
        """The predictions after further iterations."""
        predicted = []
        for each, solve, scored in zip(posed, solves, self._scored, strict=True):
            self._tick()
            for _ in range(rounds * _ROUND):
                solve.advance()
            predicted.append(each.light(solve.step.blurred)[scored])
        return np.concatenate(predicted)

    def _trial(self, model: RestorationModel, predicted: Array) -> Trial:
        unit, gamma = self._group.unit, self._group.gamma
        stored = curves.encode(np.array([predicted, self._values], np.float64) * unit, gamma)
        squares = np.square(np.subtract(*stored) / curves.encode(np.array(unit), gamma))
        errors = np.sqrt(np.bincount(self._blocks, squares) / np.bincount(self._blocks))
        if not self._power:
            # The first model sets the score for all. Squares suit only white noise of one size,
            # and among points a few bright ones would outweigh even the plain mean.
            is_white = model.loss.fidelity == "l2" and not self._rim
            self._power = 1 / 2 if model.points else 2 if is_white else 1
            self._limit = _LIMIT * float(np.median(errors) or errors.mean())
        is_squared = self._power == 2
        errors = errors * np.minimum(errors, self._limit) if is_squared else errors**self._power
        return Trial(model, np.nan_to_num(errors, nan=float(np.finfo("f4").max)), self._power)

    def curve(self, leader: Fit, stride: int = 1) -> tuple[Curve, Fit]:
        """Walk the weight in powers of two until the chosen one has its neighbours; then try √½."""
        first, trials, best, tried = leader.trial.model, {0.0: leader.trial}, 0.0, {0.0}
        lowest = math.log2(min(max(first.least_weight / first.weight, 2.0**-_OCTAVES), 1))
        # Among points the guess already flattens the sky, and more would only dim the stars.
        highest = 0 if first.points else _OCTAVES
        while True:
            curve = Curve([trials[power] for power in sorted(trials)], trials[best], first.weight)
            chosen = next(power for power, trial in trials.items() if trial is curve.chosen)
            wanted = [chosen - stride] * (chosen == min(trials))
            wanted += [chosen + stride] * (best == max(trials))
            wanted += [chosen + 1, chosen - 1, chosen - 1 / 2] * chosen.is_integer()
            power = next((p for p in wanted if p not in tried and lowest <= p <= highest), None)
            if power is None:
                return curve, leader
            leader, other = self.race(leader, first.scaled(2**power))
            trials[best] = leader.trial
            tried.add(power)
            if other:
                trials[power], self.is_telling = other.trial, True
                if other.trial.score < leader.trial.score:
                    leader, best = other, power
