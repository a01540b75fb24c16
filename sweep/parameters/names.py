"""Names in a specification: those that users may give their own things, and unknown ones."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.parameters.declared import NONE_WORDS, PARAMETERS, find, fold, match
from sweep.plugins.data import DataFile
from sweep.plugins.plugin import Plugin

# These three sets never grow, so a name added to the product cannot break a user's solver.
# An option with one of the SHARED names gets that parameter's value.
SHARED = frozenset(
    """users aps antennas grid scene scene_up occupancy voxel_prior voxel_levels slots pilot_ratio
    pilots modulation snr_db snr_reference blockage critical_angle_deg channels variance_h
    variance_a variance_b assumed_occupancy noise_mismatch_db channel_error iterations damping_v
    damping_x voxel_variance tolerance rounds trace""".split()  # noqa: SIM905
)
_CONTROLS_AND_ALIASES = frozenset(
    """solver solvers seed trials min_trials max_trials target_errors target_width error_floor
    stop_on time_budget trial_timeout title zip n_u n_a n_r e_v n_t rho ρ snr theta θ
    critical_angle lambda λ eta_v η_v eta_x η_x""".split()  # noqa: SIM905
)
_COLUMNS = frozenset(
    """point trial status error bits bit_errors symbols symbol_errors voxels false_positives
    false_negatives voxel_mse iterations_run seconds trace_mse trace_ser failed stop_reason ber
    ber_low ber_high ser ser_low ser_high voer voer_low voer_high mse mse_low mse_high metric first
    second difference low high verdict versus axis target outcome crossing uniform_trials
    file""".split()  # noqa: SIM905
)

_COMMAND_OPTIONS = (
    "out",
    "cpus",
    "address",
    "serial",
    "redo",
    "fail_fast",
    "retry_failed",
    "quiet",
    "plots",
    "target",
    "resolution",
    "over",
    "budget",
)
_COUNT_PREFIXES = ("n_", "num_", "number_of_", "num", "n")  # as in n_users and numUsers
_MISSPELLING_SIMILARITY = 0.85  # by difflib: about one wrong letter in seven
# For names that people are likely to try: a pattern of folded names, and what to write instead.
_ADVICE = {
    "n_p|np|pilot_slots|pilot_length|n_pilots|num_pilots": (
        "Give the pilots' share of the slots: pilot_ratio=0.1 is 10 of slots=100."
    ),
    "n_d|data_slots": "Give slots, for pilots and data together, and pilot_ratio.",
    "n_v|nv|voxels|n_voxels|num_voxels": "Give the voxels per side: grid=8 has 512.",
    "n0|n_0|noise|noise_variance|noise_power|sigma2": "Give the noise by snr_db.",
    "ebn0|eb_n0|ebno|ebn0_db|ebno_db|esn0|es_n0": (
        "Give snr_db, the power received at an antenna from all users, over the noise."
    ),
    "output|outdir|out_dir|folder": "Write --out FOLDER; in Python, out=FOLDER.",
    "workers|jobs|n_jobs|cores|threads": "Write --cpus N; in Python, cpus=N.",
    "frames|runs|repeats|repetitions|mc|n_mc": "Write trials=N.",
    "fc|f_c|frequency|carrier": "Write carrier_hz=28GHz, with channels=room.",
    "bw|bandwidth": "Write bandwidth_hz=400MHz, with channels=room.",
    ".*(doppler|velocit|speed|mobility|motion|moving|coherence_time).*|fd|f_d|fd_hz": (
        "Nothing moves within a frame. For Doppler, write an impairment: impairment=FILE.py:NAME. "
        "For users who walk from frame to frame, give snapshots and step_m in a room."
    ),
    ".*(cfo|freq(uency)?_offset|phase_noise|adc|quanti[sz]|iq_imbalance|nonlinear).*": (
        "Write it as an impairment, a function that alters the received signal: "
        "impairment=FILE.py:NAME. Its arguments are then axes."
    ),
}


def is_taken(option: str) -> bool:
    """Whether no option of a user's function may have this name."""
    is_respelt = option not in SHARED and fold(option) in SHARED
    return is_respelt or fold(option) in _CONTROLS_AND_ALIASES or option.lower() in _COLUMNS


def is_label(name: str) -> bool:
    """Whether a layout or a variant may have this name, which is typed in lists and filters."""
    return bool(re.fullmatch(r"\w[\w.+-]{0,59}", name)) and name.lower() not in NONE_WORDS


def resolve(name: str, known: Mapping[str, Parameter]) -> Parameter:
    """As `find`, but n_trials and numUsers are read too, and other likely names get advice."""
    folded = fold(name)
    parameter = match(name, known) or _counted(folded, known)
    if parameter:
        return parameter
    if folded in _COMMAND_OPTIONS:
        raise InputError(
            f"{folded} is an option of the command, not a parameter. Write "
            f"--{folded.replace('_', '-')}, then any value; in Python, make it a keyword argument."
        )
    misspells_a_name = get_close_matches(folded, known, cutoff=_MISSPELLING_SIMILARITY)
    for pattern, advice in _ADVICE.items():
        if folded in pattern.split("|") or (re.fullmatch(pattern, folded) and not misspells_a_name):
            raise InputError(f"Unknown parameter '{name.strip()}'. {advice}")
    return find(name, known)


def _counted(folded: str, known: Mapping[str, Parameter]) -> Parameter | None:
    """Return `users` for n_users, and likewise for any other count of things."""
    for prefix in _COUNT_PREFIXES:
        if folded.startswith(prefix):
            parameter = match(folded.removeprefix(prefix), known)
            if parameter and parameter.kind is int and parameter.name.endswith("s"):
                return parameter
    return None


def arguments_of(
    plugin: Plugin, values: Mapping[str, Any], data: Mapping[str, DataFile]
) -> dict[str, Any]:
    """Return the keyword arguments of a user's function, for a job with these `values`.

    A data file's id becomes the path of a copy on this machine.
    """
    arguments = {}
    for name in plugin.options:
        if name in values:
            arguments[name] = values[name]
        elif name in SHARED:
            arguments[name] = PARAMETERS[name].default
    for name, default in plugin.files.items():
        value = arguments.get(name)
        if value is None:
            arguments[name] = default
        elif value in data:
            arguments[name] = data[value].path()
    return arguments
