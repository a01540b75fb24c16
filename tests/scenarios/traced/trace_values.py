"""Trace the rooms of tests/support/traced_rooms.py into values.npz, and print the comparison.

PYTHONPATH=tests/support python tests/scenarios/traced/trace_values.py
"""

import time

import numpy as np
import traced_rooms as rooms

from scenarios.room.mirrors import mirror_paths
from scenarios.tracing.loading import sionna_version
from scenarios.tracing.tracer import KINDS, trace, trace_by_kind, traced_links
from sweep.trials.trial import repeatable


def specular_paths(setting):
    """Lengths and gains [AP, user, image]. Each path is filed by where it seems to come from."""
    images = mirror_paths(setting)
    lengths = np.full(images.lengths.shape, np.nan, np.float32)
    gains = np.zeros(lengths.shape, np.complex64)
    for link in traced_links(setting):
        own = link.kinds <= KINDS.index("mirror")
        apart = np.linalg.norm(link.sources[own, None] - images.sources[link.user], axis=2)
        image = apart.argmin(1)
        assert apart.min(1).max() < 0.01 and len(set(image)) == len(image)
        lengths[link.ap, link.user, image] = link.lengths[own]
        gains[link.ap, link.user, image] = link.gains[own]
    return lengths, gains


def traced_values():
    empty = [rooms.empty_room(case) for case in range(len(rooms.EMPTY))]
    offices = [rooms.office(trial) for trial in range(rooms.OFFICES)]
    values = {"sionna": sionna_version()}
    values["fingerprints"] = [rooms.fingerprint(setting) for setting in empty + offices]
    for case, setting in enumerate(empty):
        values[f"lengths {case}"], values[f"gains {case}"] = specular_paths(setting)
    values["powers"] = np.array([rooms.powers(trace_by_kind(setting)) for setting in offices])
    return values


def seconds(function):
    began = time.process_time()
    for trial in range(4):
        function(trial)
    return (time.process_time() - began) / 4


def report(values):
    for case, room in enumerate(rooms.EMPTY):
        delays, ratios, found = rooms.mirror_errors(case, values)
        print(
            f"{room}: {found.sum()} of {found.size} paths, at most {abs(delays).max() * 1e12:.2g} "
            f"ps, {abs(20 * np.log10(abs(ratios))).max():.2g} dB and "
            f"{abs(np.angle(ratios, deg=True)).max():.2g} degrees apart"
        )
    ours = np.array([rooms.built_in_powers(trial) for trial in range(rooms.OFFICES)])
    direct = values["powers"][:, 0].sum()
    for kind, own, traced in zip(KINDS, ours.T, values["powers"].T, strict=False):
        each = 10 * np.log10(own[traced > 0] / traced[traced > 0])
        print(
            f"{kind}: Sionna {10 * np.log10(traced.sum() / direct):.1f} dB; built in "
            f"{10 * np.log10(own.sum() / traced.sum()):+.1f} dB, in single rooms {each.min():+.1f} "
            f"to {each.max():+.1f}; within 3 dB in {(abs(each) < 3).sum()} of {len(each)}"
        )
    print(f"others: Sionna {10 * np.log10(values['powers'][:, -1].sum() / direct):.1f} dB")
    print(f"Seconds a room, built in: {seconds(rooms.built_in_powers):.3f}")
    print(f"Seconds a room, Sionna: {seconds(lambda trial: trace(rooms.office(trial))):.3f}")


if __name__ == "__main__":
    with repeatable():
        np.savez_compressed(rooms.VALUES, **traced_values())
        report(np.load(rooms.VALUES))
