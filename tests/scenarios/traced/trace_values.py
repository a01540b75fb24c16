"""Trace the rooms of tests/support/traced_rooms.py into values.npz, and print the comparison.

PYTHONPATH=tests/support python tests/scenarios/traced/trace_values.py
"""

from unittest.mock import patch

import numpy as np
import traced_rooms as rooms
from traced_rooms import decibels

from scenarios.revisions import FIRST_MODEL_REVISION, MODEL_REVISION
from scenarios.room.mirrors import mirror_paths
from scenarios.tracing import tracer
from scenarios.tracing.loading import sionna_version
from scenarios.tracing.tracer import KINDS, trace_by_kind, traced_links
from sweep.trials.trial import repeatable

DIFFUSE = KINDS.index("diffuse")


def specular_paths(room, links):
    """Lengths and gains [AP, user, image]. Each path is filed by where it seems to come from."""
    images = mirror_paths(room)
    lengths = np.full(images.lengths.shape, np.nan, np.float32)
    gains = np.zeros(lengths.shape, np.complex64)
    for link in links:
        own = link.kinds <= KINDS.index("mirror")
        apart = np.linalg.norm(link.sources[own, None] - images.sources[link.user], axis=2)
        image = apart.argmin(1)
        assert (apart.min(1) < 0.01).all() and len(set(image)) == len(image)
        lengths[link.ap, link.user, image] = link.lengths[own]
        gains[link.ap, link.user, image] = link.gains[own]
    return lengths, gains


def traced_values():
    values = {"sionna": sionna_version()}
    for group in rooms.GROUPS:
        drawn, powers = rooms.rooms_of(group), []
        values[f"{group} fingerprints"] = [rooms.fingerprint(room) for room in drawn]
        for case, room in enumerate(drawn):
            links = list(traced_links(room))
            if group in ("empty", "living"):
                lengths, gains = specular_paths(room, links)
                values[f"{group} lengths {case}"], values[f"{group} gains {case}"] = lengths, gains
            with patch.object(tracer, "traced_links", return_value=links):
                powers.append(rooms.powers(trace_by_kind(room)))
        values[f"{group} powers"] = np.array(powers)
    return values


def report_paths(values, group):
    print(f"Direct and specular paths, {group}:")
    for case, room in enumerate(rooms.rooms_of(group)):
        traced = values[f"{group} lengths {case}"], values[f"{group} gains {case}"]
        delays, ratios, found, clear = rooms.mirror_errors(room, *traced)
        print(
            f"  {case}: of {found.size}, {(~clear).sum()} blocked in the built-in room; Sionna "
            f"lacks {(clear & ~found).sum()} others and has {(found & ~clear).sum()} of these; at "
            f"most {abs(delays).max() * 1e12:.2g} ps, {abs(2 * decibels(abs(ratios))).max():.2g} "
            f"dB and {abs(np.angle(ratios, deg=True)).max():.2g} degrees apart"
        )


def report_kinds(values, group):
    print(f"Powers, {group}:")
    ours, theirs = rooms.built_in_powers(group), values[f"{group} powers"]
    direct = theirs[:, 0].sum()
    columns = {kind: index for index, kind in enumerate(KINDS[:-1])} | {"all": -1}
    for kind, column in columns.items():
        own, traced = ours[:, column], theirs[:, column]
        both = (traced > 0) & (own > 0)
        each = decibels(own[both] / traced[both])
        print(
            f"  {kind}: Sionna {decibels(traced.sum() / direct):.1f} dB; built in "
            f"{decibels(own.sum() / traced.sum()):+.1f} dB, in {len(each)} single rooms "
            f"{each.min():+.1f} to {each.max():+.1f}"
        )
    print(f"  others: Sionna {decibels(theirs[:, -2].sum() / direct):.1f} dB")


def report_roughness(values):
    print("The built-in room over Sionna in dB, for the walls' diffuse scatter / for all paths:")
    ours, theirs = rooms.built_in_powers("rough"), values["rough powers"]
    diffuse, whole = (decibels(ours[:, column] / theirs[:, column]) for column in (DIFFUSE, -1))
    for case, (gigahertz, S) in enumerate(rooms.ROUGH):
        print(f"  {gigahertz} GHz, S = {S}: {diffuse[case]:+.1f} / {whole[case]:+.1f}")


def report_rays():
    """Trace a rough room with ten times the rays, by both models."""
    for revision in (FIRST_MODEL_REVISION, MODEL_REVISION):
        room = rooms.rough_room_with_little_speckle(revision)
        for rays in (tracer.RAYS, 10 * tracer.RAYS):
            with patch.object(tracer, "RAYS", rays):
                powers = rooms.powers(trace_by_kind(room))
            print(
                f"Model revision {revision}, {rays:,} rays: the walls' scatter has "
                f"{decibels(powers[DIFFUSE] / powers[0]):+.2f} dB over the direct paths, and all "
                f"paths have {decibels(powers[-1] / powers[0]):+.2f} dB"
            )


if __name__ == "__main__":
    with repeatable():
        np.savez_compressed(rooms.VALUES, **traced_values())
        values = np.load(rooms.VALUES)
        for group in ("empty", "living"):
            report_paths(values, group)
        for group in ("office", "living"):
            report_kinds(values, group)
        report_roughness(values)
        report_rays()
