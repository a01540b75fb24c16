"""The scene on the grid: message passing over all voxels, then refinements of the likely ones.

Each refinement chooses its candidate voxels anew, and runs expectation propagation (EP) on them.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from scenarios.priors import ComplexPrior, VoxelPrior, log_odds
from solvers.ofdm.equations import Equations
from solvers.turbo_room.belief import VoxelBelief, posterior
from solvers.turbo_room.cavities import Likelihoods
from solvers.turbo_room.entry import (
    CANDIDATES_PER_EXPECTED_VOXEL,
    MAX_CANDIDATE_PAIRS,
    MIN_CANDIDATES,
)
from solvers.turbo_room.visibility import FULL_VISIBILITY, PRIOR_VISIBILITY, visibility

# All these values are tuned. A damping is the weight of the previous value.
GAMP_STEPS = 14
GAMP_DAMPING = 0.75
EP_STEPS = 4  # in each refinement
EP_DAMPING = 0.4
MIN_INITIAL_SITE_VARIANCE = 0.05
MAX_SITE_VARIANCE = 2.0

REFINEMENTS = 6
# A refinement without shadows costs far less. So many are tried first, and so many more if they
# then fit better than the first ones with shadows.
FIRST_REFINEMENTS_WITHOUT_SHADOWS = 3
MORE_REFINEMENTS_WITHOUT_SHADOWS = 14
FIRST_REFINEMENTS_WITH_SHADOWS = 2

MAX_STAYING_SHARE = 0.75  # of the candidates, for the next refinement
MIN_LOG_ODDS_TO_STAY = -5.0
MAX_PROBABILITY_OF_NON_CANDIDATE = 0.1
MISSED_ECHO_SHARE = 0.4  # of a missed voxel's echo that is left in the residual
MISSED_VISIBILITY = 0.3  # the share of the links that see a missed voxel
ISOLATED_VOXEL_WEIGHT = 0.02  # of a voxel with no neighbours, beside the occupied share of them

# These three are powers of the residual, over that of the noise.
MAX_FINAL_MISFIT = 1.03  # below which a scene that has settled is final
MAX_MISFIT_WITHOUT_SHADOWS = 5.0  # above which a scene without shadows does not rule them out
MAX_MISFIT_ALONG_PATHS = 1.15  # of the voxels found, that needs no shadows to explain it


class Sensed(NamedTuple):
    belief: VoxelBelief  # about all voxels
    rank: np.ndarray  # [v]: the highest are the next refinement's candidates
    echo: np.ndarray  # what the scene adds to the equations
    echo_variance: np.ndarray  # of that echo's error


def sense(equations: Equations, prior: VoxelPrior) -> Sensed:
    """Estimate the scene, with or without shadows, whichever fits better.

    Nobody says whether voxels block paths. The far easier case, that none does, goes first.
    """

    def misfit(image: Sensed) -> float:
        return float(np.mean(abs(equations.y - image.echo) ** 2))

    def refined(image: Sensed, most: int, *, shadows: bool) -> Sensed:
        for _ in range(most):
            before = image.belief.log_odds > 0
            image = _refine(equations, prior, image, shadows)
            unchanged = np.array_equal(before, image.belief.log_odds > 0)
            if unchanged and misfit(image) < MAX_FINAL_MISFIT:
                break
        return image

    start = _gamp(equations, prior)
    if not equations.all_direct_paths_arrive:
        return refined(start, REFINEMENTS, shadows=True)

    clear = refined(start, FIRST_REFINEMENTS_WITHOUT_SHADOWS, shadows=False)
    if _links_agree(equations, clear):
        if misfit(clear) > MAX_FINAL_MISFIT:
            return refined(clear, REFINEMENTS, shadows=False)
        return clear

    shadowed = refined(start, FIRST_REFINEMENTS_WITH_SHADOWS, shadows=True)
    if misfit(clear) < misfit(shadowed):  # in spite of its far fewer unknowns
        clear = refined(clear, MORE_REFINEMENTS_WITHOUT_SHADOWS, shadows=False)
        if misfit(clear) < min(misfit(shadowed) / 2, MAX_MISFIT_WITHOUT_SHADOWS):
            return clear
    shadowed = refined(shadowed, REFINEMENTS - FIRST_REFINEMENTS_WITH_SHADOWS, shadows=True)
    return min(clear, shadowed, key=misfit)


def _links_agree(equations: Equations, image: Sensed) -> bool:
    """Tell whether the residual holds no more than noise along the paths of the voxels found."""
    found = image.belief.log_odds > 0
    power = abs(equations.match(equations.y - image.echo)[..., found]) ** 2
    noise = equations.precision(np.ones_like(equations.power))[..., found]
    ratios = power[noise > 0] / noise[noise > 0]
    three_deviations = 3 * len(ratios) ** 0.5
    return bool(ratios.sum() <= MAX_MISFIT_ALONG_PATHS * len(ratios) + three_deviations)


def _gamp(equations: Equations, prior: VoxelPrior) -> Sensed:
    """Run generalised approximate message passing, with the noise raised to the residual."""
    nothing = np.zeros_like(equations.links.size)
    belief = posterior(prior, nothing, nothing, PRIOR_VISIBILITY)
    mean, variance = belief.mean, belief.variance  # both damped
    score = np.zeros_like(equations.y)
    for step in range(GAMP_STEPS):
        damping = GAMP_DAMPING if step else 0
        echo_variance = equations.spread(variance)
        residual = equations.y - equations.echo(belief.mean) + echo_variance * score
        weight = 1 / (1 + echo_variance)
        weight /= np.maximum((abs(residual) ** 2 * weight).mean((2, 3), keepdims=True), 1)
        score = damping * score + (1 - damping) * residual * weight
        mean = damping * mean + (1 - damping) * belief.mean
        precision = equations.precision(weight)
        eta = equations.match(score) + precision * mean
        belief = posterior(prior, eta, precision, PRIOR_VISIBILITY)
        variance = damping * variance + (1 - damping) * belief.variance
    return Sensed(belief, belief.log_odds, equations.echo(belief.mean), echo_variance)


def _refine(equations: Equations, prior: VoxelPrior, image: Sensed, shadows: bool) -> Sensed:
    """Run EP on the likeliest voxels. The others count as noise, and may be candidates next."""
    A, U, V = image.belief.mean.shape
    wanted = max(CANDIDATES_PER_EXPECTED_VOXEL * prior.occupancy * V, MIN_CANDIDATES)
    count = int(min(wanted, (MAX_CANDIDATE_PAIRS / A / U) ** 0.5))
    voxels = np.sort(np.argsort(-image.rank, kind="stable")[:count])
    belief = VoxelBelief(*(field[..., voxels] for field in image.belief))
    equations.subtract_direct_paths(image.echo)
    F = equations.columns(voxels)

    def echo_of(x: np.ndarray) -> np.ndarray:
        flat = x[:, :, None].astype(F.dtype) @ F.reshape(*F.shape[:3], -1)
        return flat.reshape(equations.y.shape)

    weight = 1 / (1 + equations.unexplained(echo_of(belief.mean)))
    links = Likelihoods(F, equations.y, weight, is_complex=isinstance(prior, ComplexPrior))
    if shadows:
        visible = visibility(equations.links.geometry, voxels, belief)
        belief = _propagate(links, prior, belief.mean, belief.variance, visible)
    else:
        links.merge()
        about_v = belief.variance + abs(belief.mean - belief.v) ** 2
        variance = about_v.mean((0, 1), keepdims=True)
        belief = _propagate(links, prior, belief.v[None, None], variance, FULL_VISIBILITY)

    # What the residual says of all voxels decides the next candidates.
    echo = echo_of(belief.mean)
    echo_variance = equations.unexplained(echo)
    eta = equations.match((equations.y - echo) / (1 + echo_variance))
    precision = equations.precision(1 / (1 + echo_variance))
    scene = np.bincount(voxels, belief.occupied, V).reshape(equations.links.geometry.grid)
    rank = _rank_missed_voxels(prior, eta, precision, scene)
    least_to_stay = max(MIN_LOG_ODDS_TO_STAY, np.quantile(belief.log_odds, 1 - MAX_STAYING_SHARE))
    rank[voxels] = np.where(belief.log_odds >= least_to_stay, np.inf, -np.inf)

    of_all = posterior(prior, eta, precision, PRIOR_VISIBILITY)
    of_all = _capped(of_all, max(MAX_PROBABILITY_OF_NON_CANDIDATE, prior.occupancy))
    for field, of_candidates in zip(of_all, belief, strict=True):
        field[..., voxels] = of_candidates
    return Sensed(of_all, rank, echo, echo_variance)


def _propagate(
    links: Likelihoods,
    prior: VoxelPrior,
    mean: np.ndarray,
    variance: np.ndarray,
    visible: np.ndarray | float,
) -> VoxelBelief:
    """Take the steps of EP, from sites of this `mean` and `variance`."""
    variance = np.maximum(variance, MIN_INITIAL_SITE_VARIANCE)
    for _ in range(EP_STEPS):
        eta, precision = links.cavities(mean, variance)
        belief = posterior(prior, links.scale * eta, links.scale * precision, visible)

        # A link that misses the belief by more than it claims to is trusted that much less.
        error = abs(eta - precision * belief.mean) ** 2 + precision**2 * belief.variance
        trust = 1 / np.maximum((error / np.maximum(precision, 1e-9)).mean(2, keepdims=True), 1)
        eta, precision = trust * eta, trust * precision
        belief = posterior(prior, links.scale * eta, links.scale * precision, visible)

        site_variance = belief.variance / np.maximum(1 - belief.variance * precision, 1e-9)
        site_variance = np.minimum(site_variance, MAX_SITE_VARIANCE)
        site_mean = belief.mean + site_variance * (precision * belief.mean - eta)
        mean = EP_DAMPING * mean + (1 - EP_DAMPING) * site_mean
        variance = EP_DAMPING * variance + (1 - EP_DAMPING) * site_variance
    return belief


def _rank_missed_voxels(
    prior: VoxelPrior, eta: np.ndarray, precision: np.ndarray, scene: np.ndarray
) -> np.ndarray:
    """Return [v]: the better of two ranks of the voxels that the residual may hide.

    A missed voxel is mostly one that few links see, and whose neighbours have taken over part of
    its echo. So one rank asks for a part of it, and the other for any power beside the `scene`.
    """
    share = MISSED_ECHO_SHARE
    partly_explained = posterior(prior, share * eta, share**2 * precision, MISSED_VISIBILITY)
    power = (abs(eta) ** 2 / np.maximum(precision, 1e-9)).sum((0, 1))
    beside_scene = power * (ISOLATED_VOXEL_WEIGHT + uniform_filter(scene, 3).ravel())
    ranks = np.argsort(np.argsort([partly_explained.log_odds, beside_scene], kind="stable"))
    return ranks.max(0).astype(float)


def _capped(belief: VoxelBelief, most: float) -> VoxelBelief:
    """Make no voxel likelier than `most`, since a residual alone cannot tell neighbours apart."""
    share = np.minimum(most / np.maximum(belief.occupied, 1e-9), 1).astype(np.float32)
    return VoxelBelief(
        mean=share * belief.mean,
        variance=share * (belief.variance + (1 - share) * abs(belief.mean) ** 2),
        sees=share * belief.sees,
        v=share * belief.v,
        log_odds=np.minimum(belief.log_odds, log_odds(most)),
    )
