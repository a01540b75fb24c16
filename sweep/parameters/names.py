"""Names in a specification: those that a solver's option may have, and advice on unknown ones."""

from collections.abc import Mapping

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.parameters.declared import find, fold, match

# These three never grow, so a name added to the product cannot break a user's solver.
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

_OPTIONS = "out cpus address serial redo fail_fast retry_failed quiet plots target resolution"
_ADVICE = {
    name: advice
    for names, advice in {
        "n_p np pilot_slots pilot_length n_pilots num_pilots": "Give the pilots' share of the "
        "slots: pilot_ratio=0.1 is 10 of slots=100.",
        "n_d data_slots": "Give slots, for pilots and data together, and pilot_ratio.",
        "n_v nv voxels n_voxels num_voxels": "Give the voxels per side: grid=8 has 512.",
        "n0 n_0 noise noise_variance noise_power sigma2": "Give the noise by snr_db.",
        "ebn0 eb_n0 ebno ebn0_db ebno_db esn0 es_n0": "Give snr_db, the power received at an "
        "antenna from all users, over the noise.",
        "output outdir out_dir folder": "Write --out FOLDER; in Python, out=FOLDER.",
        "workers jobs n_jobs cores threads": "Write --cpus N; in Python, cpus=N.",
        "frames runs repeats repetitions mc n_mc": "Write trials=N.",
        "fc f_c frequency carrier": "Write carrier_hz=28GHz, with channels=room.",
        "bw bandwidth": "Write bandwidth_hz=400MHz, with channels=room.",
    }.items()
    for name in names.split()
}


def is_taken(option: str) -> bool:
    """Whether no solver's option may have this name."""
    respelt = option not in SHARED and fold(option) in SHARED
    return respelt or fold(option) in _CONTROLS_AND_ALIASES or option.lower() in _COLUMNS


def resolve(name: str, known: Mapping[str, Parameter]) -> Parameter:
    """As `find`, but n_trials and numUsers are read too, and other likely names get advice."""
    plain = fold(name)
    if parameter := match(name, known):
        return parameter
    for prefix in ("n_", "num_", "number_of_", "num", "n"):
        counted = plain.startswith(prefix) and match(plain.removeprefix(prefix), known)
        if counted and counted.kind is int and counted.name.endswith("s"):
            return counted
    if plain in _OPTIONS.split():
        raise InputError(
            f"{plain} is an option of the command, not a parameter. Write "
            f"--{plain.replace('_', '-')}, then any value; in Python, make it a keyword argument."
        )
    if plain in _ADVICE:
        raise InputError(f"Unknown parameter '{name.strip()}'. {_ADVICE[plain]}")
    return find(name, known)
