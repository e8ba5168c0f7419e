"""How soon `auto` gets near the minimum, beside a tuned ADMM, PyProximal and A3."""

import itertools
import math
from functools import partial

import numpy as np

from benchmarks.common import PAPER_BLUR, cameraman, grey_square, medians, observe, show, timed
from benchmarks.peers import tv_admm, tv_primal_dual
from vsmooth import (
    A3,
    L1,
    Auto,
    GroupL2,
    Operator,
    PrimalDual,
    Problem,
    Term,
    blur,
    differences,
    solve,
)
from vsmooth.imaging.model import TotalVariation, WaveletSparsity, deblurring
from vsmooth.solvers.driver import NO_TRACE

WEIGHT = 0.01
_STEPS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


class Scaled(Operator):
    def __init__(self, operator, scale):
        self.operator, self.scale = operator, scale
        self.shape_in, self.shape_out = operator.shape_in, operator.shape_out

    @property
    def norm(self):
        return self.scale * self.operator.norm

    def apply(self, x, out):
        self.operator.apply(x, out)
        out *= self.scale

    def adjoint(self, p, out, add=False):
        self.operator.adjoint(self.scale * p, out, add)


def iterations_to(goal, problem, method):
    solution = solve(
        problem, method, record_every=5, interrupt=lambda s: s.trace["objective"][-1] <= goal
    )
    return solution.iterations if solution.objective <= goal else math.inf


def best_steps(b, goal, scales):
    """(iterations, σ, τ, scale). Our `pd` has the peer's iterates, and makes the search quick."""
    best = (10_000, None, None, None)
    for scale, sigma in itertools.product(scales, 2.0 ** np.arange(8, -1, -0.5)):
        gradient = Scaled(differences(b.shape), scale)
        terms = [
            Term(L1(center=b), blur(PAPER_BLUR, b.shape)),
            Term(GroupL2(weight=WEIGHT / scale), gradient),
        ]
        # The blur passes low frequencies and the gradient high ones, so ‖K‖² is about the larger
        # of their squared norms, not the sum: this allows the longest step that converges.
        squared_norm = (
            terms[0].operator.spectrum() + scale**2 * gradient.operator.spectrum()
        ).max()
        problem = Problem(terms, start=b)
        problem.norm, tau = math.sqrt(squared_norm), 0.999 / (sigma * squared_norm)
        count = iterations_to(goal, problem, PrimalDual(sigma=sigma, tau=tau, iterations=best[0]))
        if count < best[0]:
            best = count, sigma, tau, scale
    return best


def tuned_admm(b, objective, goal):
    """Its least iterations and their settings: walk a grid until no neighbour is better."""

    def settings(place):
        data, tv, relaxation = place
        return 300 * 3 ** (data / 2), 0.1 * 3 ** (tv / 2), 1.8 + relaxation / 10

    counts, place, best = {}, None, (3, 2, 0)
    while best != place:
        place = best
        for near in (place, *(tuple(place + step) for step in _STEPS)):
            if near not in counts:
                iterates = itertools.islice(
                    tv_admm(b, WEIGHT, *settings(near)), min(counts.values(), default=(200,))[0]
                )
                values = enumerate(map(objective, iterates), 1)
                counts[near] = next(((k, v) for k, v in values if v <= goal), (201, math.inf))
        best = min(counts, key=counts.get)
    return counts[best][0], settings(best)


def beside_admm(name, b, problem):
    """How many times sooner `auto` is within 0.3 % of the minimum, and that objective."""
    exact = solve(problem(), Auto(tolerance=1e-5), record_every=NO_TRACE)
    goal = 1.003 * exact.lower_bound
    ours = iterations_to(goal, problem(), Auto())
    count, settings = tuned_admm(b, problem().objective, goal)
    mine, theirs = medians(
        [
            lambda: solve(problem(), Auto(iterations=ours), record_every=NO_TRACE),
            lambda: next(itertools.islice(tv_admm(b, WEIGHT, *settings), count - 1, None)),
        ],
        rounds=21,
    )
    show(
        f"{name}, minimum {exact.objective:.3f}: auto, {ours} iterations",
        f"{mine * 1e3:.0f} ms, {theirs / mine:.1f}× sooner",
        "at least 4×",
    )
    tuning = ", ".join(f"{value:.4g}" for value in settings)
    show(f"  NumPy ADMM with {tuning}, {count} iterations", f"{theirs * 1e3:.0f} ms")
    return goal


def main():
    def problem(regularizer):
        return deblurring(b, blur(PAPER_BLUR, b.shape), "l1", regularizer)

    tv = TotalVariation(weight=WEIGHT)
    for name in ("astronaut", "chelsea", "brick", "cameraman"):
        b = observe(cameraman() if name == "cameraman" else grey_square(name))
        goal = beside_admm(name, b, lambda: problem(tv))
    for tolerance in (3e-3, 1e-4):
        seconds, proven = timed(
            partial(solve, problem(tv), Auto(tolerance=tolerance), record_every=NO_TRACE)
        )
        show(f"  auto proves {tolerance:g} in {proven.iterations} iterations", f"{seconds:.2f} s")
    count, sigma, tau, scale = best_steps(b, goal, 2.0 ** np.arange(-6, -1))
    theirs, x = timed(lambda: tv_primal_dual(b, WEIGHT, scale)(sigma, tau, count))
    assert problem(tv).objective(x) <= goal * (1 + 1e-6)
    show(f"  PyProximal, σ = {sigma:.3g}, scale {scale:g}, {count} iterations", f"{theirs:.2f} s")

    paper = problem(WaveletSparsity())
    a3 = {
        a: solve(paper, A3(a=a, iterations=5000), record_every=NO_TRACE).objective
        for a in (0.01, 0.1, 1, 10)
    }
    for a in dict.fromkeys([0.1, min(a3, key=a3.get)]):
        label = f"Paper's model: auto passes {a3[a]:.2f}, A3's after 5000 at a = {a}"
        show(label, f"{iterations_to(a3[a], paper, Auto())} iterations", "at most 50")


if __name__ == "__main__":
    main()
