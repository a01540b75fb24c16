"""The order of the columns of each table.

Scripts may pick a column by its position, so a released column never moves. Each table's order is
that of release 1.2, followed by the names of users' files and by `LATER_COLUMNS`. To add a column,
append its name to that list.
"""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from sweep.stats.metrics import METRICS

# Parameters, quantities of a trial, metrics and other columns, in the order in which they came.
# A table takes those that it has. A metric stands for its intervals' columns too. Only append.
LATER_COLUMNS = [
    "code",
    "code_rate",
    "decoder_iterations",
    "impairment",
    "snapshots",
    "step_m",
    "bodies",
    "user_pattern",
    "user_tilt_deg",
    "furniture_thickness_m",
    "refraction",
    "diffraction",
    "scene_origin",
    "scene_materials",
    "handover",
    "pilot_iterations",
    "baseline_packets",
    "baseline_window",
    "baseline_repeats",
    "baseline_momentum",
    "baseline_mpa_iterations",
    "baseline_damping",
    "codewords",
    "codeword_errors",
    "information_bits",
    "information_bit_errors",
    "bler",
    "coded_ber",
    "nmse",
    "gmi",
    "auc",
    "pd",
    "false_alarm",
    "roc_values",
    "roc_occupied",
    "roc_empty",
    "f_10cm",
    "f_25cm",
    "first_failed",
    "second_failed",
]

# The places of the columns that users' functions bring, and the metadata that marks their fields.
USERS_OPTIONS = "<users' options>"
USERS_METRICS = "<users' metrics>"
OPTION_MARK = {b"option": b""}
METRIC_MARK = {b"score": b""}
# The place of the columns such as layout_name, which a run has if that parameter named a file.
FILE_NAMES = "<files' names>"
NAME_SUFFIX = "_name"


def _names(text: str) -> list[str]:
    return text.split()


_PARAMETERS_OF_1_1 = _names("""
    users aps antennas grid scene scene_up scene_fill occupancy voxel_prior voxel_levels slots
    subcarriers pilot_ratio pilots modulation snr_db snr_reference baseline_energy blockage
    critical_angle_deg channels variance_h variance_a variance_b room_m carrier_hz bandwidth_hz
    reflectivity layout scatterers occlusion assumed_occupancy noise_mismatch_db channel_error
    iterations damping_v damping_x voxel_variance tolerance edge_pruning feedback rounds trace
""")
_PARAMETERS_OF_1_2 = _names("""
    tx_power_dbm noise_figure_db scene_scale walls floors wall_scattering bounces furniture
    furniture_scattering antenna_pattern phase_sync clock_error_ns antenna_phase_error_deg
    antenna_gain_error_db position_error_m wall_error_m reflectivity_error_db autofocus
""")
_JOB = ["solver", *_PARAMETERS_OF_1_1, USERS_OPTIONS, "seed", "point"]

_TRIAL_RESULTS = _names("""
    trial status error bits bit_errors symbols symbol_errors voxels false_positives
    false_negatives voxel_mse unseen_voxels iou f_score chamfer_m iterations_run seconds
    trace_mse trace_ser
""")
TRIALS = [*_JOB, *_TRIAL_RESULTS, *_PARAMETERS_OF_1_2, "coverage", "goodput", USERS_METRICS]

_SUMMARY_RESULTS_OF_1_1 = _names("""
    trials failed stop_reason ber ber_low ber_high ber_seen_low ber_seen_high ser ser_low
    ser_high ser_seen_low ser_seen_high voer voer_low voer_high voer_seen_low voer_seen_high mse
    mse_low mse_high mse_seen_low mse_seen_high fer fer_low fer_high fer_seen_low fer_seen_high
    iou iou_low iou_high iou_seen_low iou_seen_high f_score f_score_low f_score_high
    f_score_seen_low f_score_seen_high chamfer_m chamfer_m_low chamfer_m_high chamfer_m_seen_low
    chamfer_m_seen_high bit_errors false_positives false_negatives unseen_voxels seconds
""")
_SUMMARY_RESULTS_OF_1_2 = _names("""
    coverage coverage_low coverage_high coverage_seen_low coverage_seen_high goodput goodput_low
    goodput_high goodput_seen_low goodput_seen_high
""")
_SCORE_INTERVALS = _names("""
    iou_ci_low iou_ci_high f_score_ci_low f_score_ci_high chamfer_m_ci_low chamfer_m_ci_high
    coverage_ci_low coverage_ci_high
""")
SUMMARY = [
    *_JOB,
    *_SUMMARY_RESULTS_OF_1_1,
    *_PARAMETERS_OF_1_2,
    *_SUMMARY_RESULTS_OF_1_2,
    USERS_METRICS,
    *_SCORE_INTERVALS,
]

_COMPARISON_RESULTS_OF_1_1 = _names("""
    versus metric trials first second difference low high verdict
""")
_COMPARISON_RESULTS_OF_1_2 = _names("""
    wins losses sign_p compared first_value second_value also_differs t_low t_high
""")
COMPARISON = [*_JOB, *_COMPARISON_RESULTS_OF_1_1, *_PARAMETERS_OF_1_2, *_COMPARISON_RESULTS_OF_1_2]

_THRESHOLD_RESULTS = _names("""
    axis metric outcome target crossing low high trials failed uniform_trials
""")
THRESHOLD = [*_JOB, *_THRESHOLD_RESULTS, *_PARAMETERS_OF_1_2]


def in_order(table: pa.Table, order: Sequence[str]) -> pa.Table:
    """Return `table` with its columns in `order`, which is one of this module's lists."""
    return table.select(_arrangement(list(table.schema), order))


def ordered_schema(fields: Sequence[pa.Field], order: Sequence[str]) -> pa.Schema:
    """Return the schema that has these fields in `order`."""
    return pa.schema([fields[index] for index in _arrangement(fields, order)])


def unlisted(fields: Iterable[pa.Field], order: Sequence[str]) -> list[str]:
    """Return the names of the fields that have yet to be appended to `LATER_COLUMNS`."""
    places = _places(order)
    return [field.name for field in fields if _entry(field) not in places]


def _arrangement(fields: Sequence[pa.Field], order: Sequence[str]) -> list[int]:
    """Return the indices of `fields` in order. Unlisted ones go last, so that sweeps still run."""
    places = _places(order)
    ranks = [places.get(_entry(field), len(places)) for field in fields]
    return sorted(range(len(fields)), key=ranks.__getitem__)


def _places(order: Sequence[str]) -> dict[str, int]:
    names = [*order, FILE_NAMES]
    for name in LATER_COLUMNS:
        names += METRICS[name].columns if name in METRICS else [name]
    return {name: place for place, name in enumerate(dict.fromkeys(names))}


def _entry(field: pa.Field) -> str:
    """Return what stands for this field in an order."""
    if field.metadata == OPTION_MARK:
        return USERS_OPTIONS
    if field.metadata == METRIC_MARK:
        return USERS_METRICS
    if field.name.endswith(NAME_SUFFIX):
        return FILE_NAMES
    return str(field.name)
