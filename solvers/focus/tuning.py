"""The imager's tuned values. docs/turbo-focus.md names the rooms on which they were tuned.

Constants that follow from physics or from numerical limits stand in the modules that use them.
Changing a value here changes the results of `turbo-focus`, which then needs a new revision.
"""

# ---- Clock offsets (clocks.py)

# Weight of a reflection's power beside the direct path's, since the wall may not be there.
REFLECTION_WEIGHT = 0.5
# Share of a link's power in its direct path, above which that path is surely present.
MIN_SHARE_OF_CLEAR_PATH = 0.25
# Share of such paths that one clock for each user and AP may fail to explain.
MAX_SHARE_OF_UNEXPLAINED_PATHS = 0.25

# ---- Finding walls (walls.py)
# A wall's share is that of its reflection in what the direct path leaves, on a typical link.

# The median share of the six walls, above which the room counts as closed.
MIN_WALL_SHARE_IN_CLOSED_ROOM = 0.025
# The share above which a single wall of an open room counts as present.
MIN_WALL_SHARE_IN_OPEN_ROOM = 0.1
# How many times its share at the stated plane a wall must have elsewhere, to be moved there.
MIN_SHARE_RATIO_TO_MOVE_WALL = 2.5
# Share of a link's power that may be the error of the direct path's own fit.
DIRECT_PATH_ERROR_SHARE = 1e-4

# ---- The direct and specular paths (specular.py, model.py)

# Prior variance of a direct path's gain, over that of free space.
DIRECT_PATH_PRIOR_POWER = 4.0
# Factor by which each bounce lowers that variance.
BOUNCE_PRIOR_POWER = 0.3
# Prior variance of the terms that absorb a path's small errors, over that of the path.
SLOPE_PRIOR_POWER = 1e-3
# Factor on the residual's power. It lies near the paths in delay and angle, so it disturbs their
# fit more than white noise would.
CLUTTER_FACTOR = 6.0
# The residual's share of a link's power, as guessed before the first fit.
INITIAL_RESIDUAL_SHARE = 0.03
# The most bounces of a specular path that is subtracted.
MAX_BOUNCES = 3

# ---- The autofocus (autofocus.py, newton.py)

# The most bounces in each Gauss–Newton step between walls. One step on the direct paths comes
# first. A second one would let a user whose direct paths are blocked drift to its mirror image.
BOUNCES_BY_STEP = (1, 1, 2, 3)
# Prior standard deviations of the errors in what the receiver is told.
USER_PRIOR_STD_M = 0.2
WALL_PRIOR_STD_M = 0.1
CLOCK_PRIOR_STD_M = 1.0
# Prior variance of the logarithm of an antenna's gain.
ANTENNA_GAIN_PRIOR_VARIANCE = 0.05
# The least and the largest factor by which one step changes an antenna's gain.
ANTENNA_GAIN_STEP_LIMITS = (0.3, 3)
# The farthest that one step moves a user, a wall or a clock.
MAX_STEP_M = 0.3
# Entries of a link, below which a path fits almost anything.
MIN_ENTRIES_PER_LINK = 32
# Share of a typical link's signal in the fitted paths, below which the fit is discarded.
MIN_EXPLAINED_SHARE = 0.3
# Upper limit of the elements' directivity, per squared radian.
MAX_DIRECTIVITY = 3.0
# Ridge that holds the fitted directivity near 0.
DIRECTIVITY_RIDGE = 0.02
# Misfit of a direct path's log-power at which it gets half the weight in that fit.
DIRECTIVITY_OUTLIER_SCALE = 0.3

# ---- The model of the echoes (cells.py, echoes.py, model.py)

# A voxel's isotropic scattering, as the product of two cosines that a face would need for it.
ISOTROPIC_COSINE_PRODUCT = 0.3
# Standard deviation of the length of a path by way of a point in a cell, in cell sides.
PATH_LENGTH_JITTER = 0.33
# Power of a cell's echoes by way of a wall, its ghosts, over that of its own echo.
GHOST_POWER = 0.15
# Mean detour of a ghost.
GHOST_DETOUR_M = 1.5
# Shares of the echoes' power with which the noise and the reverberation start.
INITIAL_NOISE_SHARE = 0.05
INITIAL_REVERBERATION_SHARE = 0.1
# The least noise, as a share of the echoes' power. It stands for the model's own error.
MIN_NOISE_SHARE = 3e-3
# The largest variance of a subtracted path's remainder, over the power of all echoes.
MAX_NUISANCE_POWER = 10.0
# Steps of delay over which the reverberation's profile is smoothed.
REVERBERATION_SMOOTHING_STEPS = 4.0

# ---- Sparse Bayesian learning (learning.py)

ITERATIONS = 12
# Shares of the echoes' power with which the voxels and the walls start.
INITIAL_VOXEL_SHARE = 0.1
INITIAL_WALL_SHARE = 0.5
# Factors on the first strength of a voxel that touches a wall or the ceiling, and of one beyond.
INITIAL_FACTOR_AT_WALL = 0.05
INITIAL_FACTOR_BEYOND_WALL = 1e-4
# Independent measurements that a voxel's neighbourhood should hold, per cubed width.
MEASUREMENTS_PER_NEIGHBOURHOOD = 0.22
# The least and the largest width of that neighbourhood, in voxels.
NEIGHBOURHOOD_WIDTH_LIMITS = (0.33, 0.9)
# Weight of the prior on a strength, as a share of a typical voxel's measurements.
STRENGTH_PRIOR_WEIGHT = 0.04
# Factor by which that prior shrinks a strength of which nothing is measured, in each step.
STRENGTH_PRIOR_SHRINKAGE = 0.5
# Exponent on a strength's update factor. Above 1, it saves iterations.
UPDATE_EXPONENT = 1.25
# Shares of a strength that come from neighbouring voxels, and from the voxel's other faces.
NEIGHBOUR_SHARE = 0.4
OTHER_FACES_SHARE = 0.4
# Measurements that the prior on a link's gain counts for.
LINK_GAIN_PRIOR_WEIGHT = 5.0
# Optical depth of an occupied voxel.
VOXEL_OPACITY = 0.25
# Share of the power that passes any obstacle.
SHADOW_LEAKAGE = 0.1
# Distance from a cell, in voxels, within which nothing shadows it.
SHADOW_FREE_VOXELS = 1.5
# The first iteration with shadows, counted from 0, and how often they are then recomputed.
FIRST_SHADOWED_ITERATION = 5
ITERATIONS_PER_SHADOW_UPDATE = 3

# ---- The decision (learning.py, imager.py)

# A voxel is occupied above this multiple of the amplitudes' self-weighted geometric mean.
THRESHOLD_IN_OPEN_ROOM = 1.2
THRESHOLD_IN_CLOSED_ROOM = 1.0
# The least threshold, over their self-weighted mean. A lone object has a low geometric mean.
MIN_THRESHOLD = 0.5
# The image is empty unless the voxels' echoes are so many times what walls and noise explain.
MIN_ECHO_TO_CLUTTER_RATIO = 6.0
# Echoes below this share of the channel's power are faint. The model's errors can be as strong, so
# they need the larger ratio.
FAINT_ECHO_SHARE = 3e-5
MIN_ECHO_TO_CLUTTER_RATIO_IF_FAINT = 30.0
# With fewer iterations furniture need not stand out yet, so the image is never declared empty.
MIN_ITERATIONS_FOR_EMPTY_TEST = 10

# ---- The turbo loop (scheme.py)

# Rounds that only serve detection, while the data are in doubt, and the iterations of each.
DETECTION_ROUNDS = 2
ITERATIONS_PER_DETECTION_ROUND = 2
# Mean variance of a symbol, below which no better channel would change a decision.
MAX_VARIANCE_OF_CERTAIN_SYMBOLS = 1e-5
