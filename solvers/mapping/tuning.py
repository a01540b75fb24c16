"""The tuned values of turbo-map. docs/turbo-map.md names the walks on which they were tuned.

Changing a value here changes the solver's results, which then needs a new revision.
"""

# ---- Measuring the paths (paths.py)

# Factor on the power that a first fit leaves at each delay, since that fit absorbs part of it.
CLUTTER_FACTOR = 2.0
# Share of the residual's mean power that is added at every delay.
MIN_CLUTTER_SHARE = 0.2

# ---- The gains of clear paths (gains.py). Standard deviations are of a log-amplitude.

# Amplitude that a bounce is first taken to leave.
INITIAL_BOUNCE_GAIN = 0.4
# Prior of a curve's values, and the weight of its second differences beside them.
CURVE_STD = 1.5
CURVE_STIFFNESS = 20.0
# How far the floor's curve may depart from the ceiling's. Fitted freely, it sinks to blocked paths.
FLOOR_CURVE_STD = 0.05
# How far one wall may differ from the others.
WALL_OFFSET_STD = 0.1
# Prior of a user's own gain in one snapshot, and of its slope over the direction of departure.
USER_GAIN_STD = 0.1
USER_TILT_STD = 0.1

# ---- Clear against blocked (evidence.py). Amplitudes are relative to a clear path's.

# Rounds of measuring the paths: at first without those off the floor, and then in each refinement.
ROUNDS_WITHOUT_FLOOR = 2
ROUNDS_PER_REFINEMENT = 2
# Steps on the gains in each round.
STEPS_PER_ROUND = 3
# Standard deviation of a clear path's amplitude about the model's: its start and its limits.
INITIAL_SPREAD = 0.3
SPREAD_LIMITS = (0.1, 0.4)
# Root-mean-square amplitudes of a blocked path and of an outlier, and the outliers' weight.
BLOCKED_AMPLITUDE = 0.22
OUTLIER_AMPLITUDE = 2.0
OUTLIER_SHARE = 0.03
# Shares of the paths that are lost though they meet no box, and that pass though they meet one.
UNEXPLAINED_LOSS_SHARE = 0.02
UNEXPLAINED_PASSAGE_SHARE = 0.02
# Chance that furniture blocks a path before there is a map: one off the floor, and any other.
PRIOR_BLOCKED_FLOOR = 0.5
PRIOR_BLOCKED = 0.05
# Limits of that chance once there is a first map, which may be wrong.
BLOCKED_LIMITS = (0.05, 0.95)
# A path with a smaller log-likelihood ratio is left out, which saves time.
MIN_LOG_RATIO = 0.25
# Users this near each other have the same paths with the same errors, so they share one vote.
SAME_PLACE_M = 0.08

# ---- People (bodies.py, mapper.py)

# A body is an upright cylinder at this distance from its antenna.
BODY_DISTANCE_M = 0.35
BODY_RADIUS_M = 0.2
BODY_HEIGHT_M = 1.75
# Share of the paths through that cylinder that are blocked, since a body has another shape.
BODY_OPACITY = 0.85
# Factor on a path's evidence about a body, since the errors of one user's paths are related.
BODY_EVIDENCE_WEIGHT = 0.7
# Share of the users who have a body: its start and its limits.
INITIAL_BODY_SHARE = 0.3
BODY_SHARE_LIMITS = (0.002, 0.99)
# Log-likelihood ratio of furniture between a user's antenna and the floor.
LOG_RATIO_UNDER_A_USER = -1.5

# ---- Echoes (echoes.py, mapper.py)

# The most snapshots whose echoes are imaged. By then, shadows say far more.
MAX_ECHO_SNAPSHOTS = 5
ECHO_VOXEL_M = 0.25
ECHO_ITERATIONS = 9
# Within this distance of a body, echoes do not count.
BODY_ECHO_RADIUS_M = 0.6
# Echoes below this share of a link's power may be the model's own errors, and do not count.
MIN_ECHO_SHARE = 1.5e-4
# Ratios of the echoes to the walls' clutter at which an image starts to count, and counts fully.
ECHO_TO_CLUTTER_LIMITS = (2.0, 6.0)
# A box gains this log-likelihood for each cubic metre that it covers, times the brightness there
# less the neutral one.
ECHO_WEIGHT_PER_CUBIC_METRE = 50.0
NEUTRAL_BRIGHTNESS = 0.4

# ---- The prior on furniture (boxes.py). Sides and heights are log-normal.

# The number of boxes is geometric with this mean, so that a room which is bare wherever it has been
# seen is taken to be bare elsewhere too.
BOXES_PER_SQUARE_METRE = 0.3
# Log-odds against the first box, beyond those. A room may well be empty.
FIRST_BOX_COST = 4.0
MEDIAN_SIDE_M = 0.7
LOG_SIDE_STD = 0.55
MEDIAN_HEIGHT_M = 0.8
LOG_HEIGHT_STD = 0.45
MAX_HEIGHT_M = 2.3
# Share of the boxes that are parallel to the walls, and how nearly.
ALIGNED_SHARE = 0.5
ALIGNED_STD_RAD = 0.03
# Share of the boxes that are off the floor, and the legs on which the map then draws them.
RAISED_SHARE = 0.25
LEG_SIDE_M = 0.08
LEG_INSET_M = 0.07
# Probability of a voxel that is inside a box in every scene. Real furniture does not fill its box,
# and echoes alone place a box only roughly. So it rises with the usable paths off the floor.
FLOOR_PATH_COUNTS = (100, 600)
MAX_PROBABILITIES = (0.6, 0.82)

# ---- The Markov chains (boxes.py, mapper.py)

# Chains of the first map and of the final one, and how many of the first's scenes make one used.
FIRST_CHAINS = 2
FINAL_CHAINS = 8
FIRST_SCENES_STRIDE = 4
# The factor on the log-likelihood rises from the first value to the second. That stays below 1,
# since the paths' errors are related.
INITIAL_WEIGHT = 0.05
FINAL_WEIGHT = 0.7
# With many paths, the factor starts so low that all their ratios together have this size.
INITIAL_EVIDENCE = 1250.0
# A chain's stages, while that factor rises and after. The scene after each later one is a sample.
ANNEALING_STAGES = 60
SAMPLES_PER_CHAIN = 30
# Steps of one stage, for each box that the prior expects.
STEPS_PER_STAGE_AND_BOX = 45
# Scenes among which the one whose boxes are reported is chosen.
CANDIDATE_SCENES = 40
