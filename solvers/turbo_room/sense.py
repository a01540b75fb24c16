"""The scene on the grid: a survey of all voxels, then close looks at the likely ones."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from scenarios.priors import ComplexPrior, VoxelPrior, log_odds
from solvers.ofdm.equations import Equations
from solvers.turbo_room.belief import VoxelBelief, believe
from solvers.turbo_room.cavities import Likelihoods
from solvers.turbo_room.visibility import CERTAIN, UNKNOWN, visibility

SURVEY_STEPS, SURVEY_DAMPING = 14, 0.75
LOOKS, STEPS, DAMPING = 6, 4, 0.4  # each look chooses its voxels anew, and takes EP steps on them
FIRST_LOOKS, LAST_LOOKS = 3, 14  # without shadows, which cost far less
TRIAL_LOOKS = 2  # with shadows, before the two cases are compared
CANDIDATES = 2.2  # times the voxels that the prior expects
FEWEST_CANDIDATES, MOST_PAIRS = 64, 1e8  # pairs of candidates, over all links
STAYING = 0.75  # share of the candidates that may stay for the next look
HOPELESS = -5.0  # log-odds below which a candidate does not stay
NEWCOMER = 0.1  # the most probability that a voxel has before it was a candidate
MISSED_SHARE, MISSED_VISIBLE = 0.4, 0.3  # of a missed voxel: its echo that is left, and its links
LONELY = 0.02  # weight of a voxel with no neighbours, beside the occupied share of them
NARROWEST_START, WIDEST_SITE = 0.05, 2.0  # variances
EXPLAINED = 1.03  # residual over noise, below which a scene that has settled is final
UNEXPLAINED = 5.0  # and above which a scene without shadows does not rule them out
AGREEMENT = 1.15  # residual over noise, along the paths found, that needs no shadows to explain it


class Sensed(NamedTuple):
    belief: VoxelBelief  # about all voxels
    rank: np.ndarray  # [v]: the highest are the next look's candidates
    echo: np.ndarray  # what the scene adds to the equations
    doubt: np.ndarray  # the variance of that echo's error


def sense(equations: Equations, prior: VoxelPrior) -> Sensed:
    """Nobody says whether voxels block paths. The far easier case, that none does, goes first."""

    def misfit(image: Sensed) -> float:
        return float(np.mean(abs(equations.y - image.echo) ** 2))

    def settled(image: Sensed, looks: int, shadows: bool) -> Sensed:
        for _ in range(looks):
            before, image = image.belief.log_odds > 0, _look(equations, prior, image, shadows)
            if misfit(image) < EXPLAINED and np.array_equal(before, image.belief.log_odds > 0):
                break
        return image

    surveyed = _survey(equations, prior)
    if not equations.all_direct_paths_arrive:
        return settled(surveyed, LOOKS, shadows=True)
    clear = settled(surveyed, FIRST_LOOKS, shadows=False)
    if _links_agree(equations, clear):
        return settled(clear, LOOKS * (misfit(clear) > EXPLAINED), shadows=False)
    shadowed = settled(surveyed, TRIAL_LOOKS, shadows=True)
    if misfit(clear) < misfit(shadowed):  # in spite of its far fewer unknowns
        clear = settled(clear, LAST_LOOKS, shadows=False)
        if misfit(clear) < min(misfit(shadowed) / 2, UNEXPLAINED):
            return clear
    return min(clear, settled(shadowed, LOOKS - TRIAL_LOOKS, shadows=True), key=misfit)


def _links_agree(equations: Equations, image: Sensed) -> bool:
    """Whether the residual holds no more than noise along the paths of the voxels found."""
    found = image.belief.log_odds > 0
    power = abs(equations.match(equations.y - image.echo)[..., found]) ** 2
    noise = equations.precision(np.ones_like(equations.power))[..., found]
    ratios = power[noise > 0] / noise[noise > 0]
    return bool(ratios.sum() <= AGREEMENT * len(ratios) + 3 * len(ratios) ** 0.5)


def _survey(equations: Equations, prior: VoxelPrior) -> Sensed:
    """Generalised approximate message passing, with the noise raised to the residual."""
    nothing = np.zeros_like(equations.links.size)
    belief = believe(prior, nothing, nothing, UNKNOWN)
    anchor, variance, score = belief.mean, belief.variance, np.zeros_like(equations.y)
    for step in range(SURVEY_STEPS):
        keep = SURVEY_DAMPING if step else 0
        echo, spread = equations.echo(belief.mean), equations.spread(variance)
        residual, weight = equations.y - echo + spread * score, 1 / (1 + spread)
        weight /= np.maximum((abs(residual) ** 2 * weight).mean((2, 3), keepdims=True), 1)
        score = keep * score + (1 - keep) * residual * weight
        anchor, precision = keep * anchor + (1 - keep) * belief.mean, equations.precision(weight)
        belief = believe(prior, equations.match(score) + precision * anchor, precision, UNKNOWN)
        variance = keep * variance + (1 - keep) * belief.variance
    return Sensed(belief, belief.log_odds, equations.echo(belief.mean), spread)


def _look(equations: Equations, prior: VoxelPrior, image: Sensed, shadows: bool) -> Sensed:
    """Expectation propagation on the likeliest voxels. The others are noise, and may come next."""
    A, U, V = image.belief.mean.shape
    count = min(
        max(CANDIDATES * prior.occupancy * V, FEWEST_CANDIDATES), (MOST_PAIRS / A / U) ** 0.5
    )
    voxels = np.sort(np.argsort(-image.rank, kind="stable")[: int(count)])
    belief = VoxelBelief(*(field[..., voxels] for field in image.belief))
    equations.allow_for(image.echo)
    F = equations.columns(voxels)

    def echo_of(x: np.ndarray) -> np.ndarray:
        return (x[:, :, None].astype(F.dtype) @ F.reshape(*F.shape[:3], -1)).reshape(
            equations.y.shape
        )

    weight = 1 / (1 + equations.unexplained(echo_of(belief.mean)))
    links = Likelihoods(F, equations.y, weight, isinstance(prior, ComplexPrior))
    if shadows:
        visible = visibility(equations.links.geometry, voxels, belief)
        belief = _propagate(links, prior, belief.mean, belief.variance, visible)
    else:
        links.merge()
        spread = (belief.variance + abs(belief.mean - belief.v) ** 2).mean((0, 1), keepdims=True)
        belief = _propagate(links, prior, belief.v[None, None], spread, CERTAIN)

    echo = echo_of(belief.mean)
    doubt = equations.unexplained(echo)
    match = equations.match((equations.y - echo) / (1 + doubt))
    precision = equations.precision(1 / (1 + doubt))
    scene = np.bincount(voxels, belief.occupied, V).reshape(equations.links.geometry.grid)
    rank = _promise(prior, match, precision, scene)
    stays = belief.log_odds >= max(HOPELESS, np.quantile(belief.log_odds, 1 - STAYING))
    rank[voxels] = np.where(stays, np.inf, -np.inf)
    everywhere = _doubted(believe(prior, match, precision, UNKNOWN), max(NEWCOMER, prior.occupancy))
    for field, own in zip(everywhere, belief, strict=True):
        field[..., voxels] = own
    return Sensed(everywhere, rank, echo, doubt)


def _propagate(
    links: Likelihoods,
    prior: VoxelPrior,
    mean: np.ndarray,
    variance: np.ndarray,
    visible: np.ndarray | float,
) -> VoxelBelief:
    """From sites of this `mean` and `variance`."""
    variance = np.maximum(variance, NARROWEST_START)
    for _ in range(STEPS):
        eta, precision = links.cavities(mean, variance)
        belief = believe(prior, links.scale * eta, links.scale * precision, visible)
        # A link that misses the belief by more than it claims to is trusted that much less.
        error = abs(eta - precision * belief.mean) ** 2 + precision**2 * belief.variance
        trust = 1 / np.maximum((error / np.maximum(precision, 1e-9)).mean(2, keepdims=True), 1)
        eta, precision = trust * eta, trust * precision
        belief = believe(prior, links.scale * eta, links.scale * precision, visible)
        wanted = belief.variance / np.maximum(1 - belief.variance * precision, 1e-9)
        wanted = np.minimum(wanted, WIDEST_SITE)
        centre = belief.mean + wanted * (precision * belief.mean - eta)
        mean = DAMPING * mean + (1 - DAMPING) * centre
        variance = DAMPING * variance + (1 - DAMPING) * wanted
    return belief


def _promise(
    prior: VoxelPrior, match: np.ndarray, precision: np.ndarray, scene: np.ndarray
) -> np.ndarray:
    """[v]: the better of two ranks of the voxels that the residual may hide.

    A missed voxel is mostly one that few links see, and whose neighbours have taken over part of
    its echo. So one rank asks for a part of it, and the other for any power beside the `scene`.
    """
    partly = believe(prior, MISSED_SHARE * match, MISSED_SHARE**2 * precision, MISSED_VISIBLE)
    power = (abs(match) ** 2 / np.maximum(precision, 1e-9)).sum((0, 1))
    beside = power * (LONELY + uniform_filter(scene, 3).ravel())
    return np.argsort(np.argsort([partly.log_odds, beside], kind="stable")).max(0).astype(float)


def _doubted(belief: VoxelBelief, most: float) -> VoxelBelief:
    """With no voxel likelier than `most`: a residual alone cannot tell neighbours apart."""
    share = np.minimum(most / np.maximum(belief.occupied, 1e-9), 1).astype(np.float32)
    variance = share * (belief.variance + (1 - share) * abs(belief.mean) ** 2)
    odds = np.minimum(belief.log_odds, log_odds(most))
    return VoxelBelief(share * belief.mean, variance, share * belief.sees, share * belief.v, odds)
