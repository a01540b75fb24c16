"""The paper's statements that need no trials: the angle model and the complexity formula."""

import numpy as np

from scenarios.angles import fit_mixture, grid_shares
from sweep.paper.claims import Verdict

GRID_SIDES = (4, 8, 16, 32)
MAX_FIT_GAP = 0.03  # between two distribution functions, for a fit to count as good


def relative_complexity(pilot_ratio: np.ndarray, users: int) -> np.ndarray:
    """AL-ISAC's order of complexity over Bi-ISAC's."""
    return (1 - pilot_ratio) ** 2 + (pilot_ratio**2 + 1) / users


def break_even(users: int) -> float:
    """The pilot ratio above which, by the paper, AL-ISAC is the cheaper. For two users or more."""
    return float((users - (users**2 - users - 1) ** 0.5) / (users + 1))


def fit_gap(side: int) -> float:
    """The largest gap between the distribution functions of a cube's angles and of their fit."""
    shape = (side, side, side)
    degrees, shares = grid_shares(shape)
    fitted = fit_mixture(shape).share_above(degrees)
    return float(abs(fitted - shares).max())


def angle_claims() -> dict[str, Verdict]:
    facts = (fit_gap(side) <= MAX_FIT_GAP for side in GRID_SIDES if side >= 8)
    return {"From 8×8×8 up, two betas fit the scattering angles": Verdict.of_facts(facts)}


def formula_claims() -> dict[str, Verdict]:
    ratios = np.linspace(0, 1, 101)
    facts = [bool(np.all(relative_complexity(ratios, 1) > 1))]
    for users in (2, 4, 8):
        below_one = ratios[:-1]
        cheaper = relative_complexity(below_one, users) < 1
        facts.append(np.array_equal(cheaper, below_one > break_even(users)))
    text = "By the formula, AL-ISAC is cheaper only with several users and long enough pilots"
    # Our solvers get the same sums in linear time, so their times say nothing about that order.
    order = "The cost of both algorithms is quadratic in the size of the system"
    return {text: Verdict.of_facts(facts), order: Verdict(0, 0, 0)}
