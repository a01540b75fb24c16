"""The scene, channel, layout and data files of a run, each known by its content."""

import hashlib
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import Inputs, Layout
from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.room.layout import antenna_positions
from scenarios.scenario import Scenario, SceneKey, grid_shape, room_size, scene_corner
from scenarios.worlds import CHANNELS_ID, DRAWN_ROOM, FILE_ID, FRAMES_ID, world_of
from sweep.files import kept as records
from sweep.files.channels import check_sizes, outage_notes, read_channels
from sweep.files.frame_sets import read_set, repeated_errors_note
from sweep.files.kept import KeptInputs, key_text
from sweep.files.layout import INLINE, counts_of, read_layout
from sweep.files.limits import MAX_FILE_BYTES, read_bytes, reading
from sweep.files.released import released_layout, released_voxels
from sweep.files.scenes.content import Content
from sweep.files.scenes.formats import read_scene
from sweep.files.scenes.obstacles import find_solids, refuse_enclosed_nodes
from sweep.files.scenes.placing import PlacedScene, crowding_note, place
from sweep.files.scenes.radio_materials import check_carrier
from sweep.files.set_index import set_files
from sweep.files.traced import material_notes, scene_to_trace
from sweep.messages import notify, values_text
from sweep.plugins.data import DataFile

_VARIANCES = ("variance_h", "variance_a", "variance_b")
FILE_PARAMETERS = ("scene", "channels", "layout")
FROM_FILES = ("occupancy", *_VARIANCES)  # the parameters that are measured on a file
MAX_NOTES = 5
ID_DIGITS = 12


def content_id(path: Path, companions: Sequence[Path] = ()) -> str:
    """Return a name for the content of a file, and of the `companions` that it names."""
    digests = []
    for one in (path, *companions):
        with one.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").digest())
    digest = hashlib.sha256(b"".join(digests)).digest() if companions else digests[0]
    return f"{FILE_ID}:{digest.hex()[:ID_DIGITS]}"


class Refusal(NamedTuple):
    """Why the file of a parameter was refused."""

    parameter: str
    error: InputError


@dataclass
class Library:
    """Reads a sweep's files, and makes the `Inputs` that its points need.

    A `name` is a content id, which is also the value of the parameter that names the file.
    """

    paths: dict[str, Path] = field(default_factory=dict)  # by content id
    inputs: Inputs = field(default_factory=Inputs)  # what workers get
    data: dict[str, DataFile] = field(default_factory=dict)  # likewise, for users' functions
    options: Collection[str] = ()  # names that are options of users' functions, and not parameters
    refused: dict[str, Refusal] = field(default_factory=dict)  # each awaits `settle`
    _contents: dict[str, Content] = field(default_factory=dict)  # of the scene files
    _placed: dict[SceneKey, PlacedScene] = field(default_factory=dict)
    _trimmed_sets: set[str] = field(default_factory=set)
    _kept: Mapping[str, str] = field(default_factory=dict)  # as in `KeptInputs`
    _released: Collection[str] = ()  # likewise
    _notes: set[str] = field(default_factory=set)

    @cached_property
    def _scratch(self) -> "tempfile.TemporaryDirectory[str]":
        return tempfile.TemporaryDirectory(prefix="isac-sweep-")

    @property
    def scratch(self) -> Path:
        """A folder for inputs that were not given as files. It lasts as long as the library."""
        return Path(self._scratch.name)

    # Reading files.

    def add(self, parameter: str, path: Path, original_name: str | None = None) -> str:
        """Read the file that an option or one of FILE_PARAMETERS names, and return its id.

        An earlier release may have begun a run with a scene or layout that is now refused. The id
        decides which run folder is meant, so the refusal of such a file waits for `settle`.
        """
        if parameter in self.options:
            return self._add_data(path, original_name or path.name)
        if parameter == "channels" and path.is_dir():
            return self._add_set(path, trim=True)
        if parameter == "channels":
            channels = read_channels(path)
            name = self._register(path)
            self.inputs.channels[name] = channels
            return name
        try:
            return self._add_scene(path) if parameter == "scene" else self._add_layout(path)
        except InputError as error:
            if not _can_be_hashed(path):
                raise
            name = self._register(path)
            self.refused[name] = Refusal(parameter, error)
            return name

    def _add_data(self, path: Path, original_name: str) -> str:
        file = DataFile.of(original_name, read_bytes(path, MAX_FILE_BYTES))
        self.data.setdefault(file.id, file)
        self.paths.setdefault(file.id, path.absolute())
        return file.id

    def _add_set(self, folder: Path, trim: bool, with_notes: bool = True) -> str:
        frames, notes, is_trimmed = read_set(folder, trim)
        first, *others = set_files(folder)
        digest = content_id(first, others).partition(":")[2]
        name = f"{FRAMES_ID if frames.has_truth else CHANNELS_ID}:{digest}"
        self.inputs.sets[name] = frames
        self.paths.setdefault(name, folder.resolve())
        if is_trimmed:
            self._trimmed_sets.add(name)
        for note in notes if with_notes else ():
            notify(f"Note: {folder} {note}", "yellow")
        return name

    def _add_scene(self, path: Path) -> str:
        content = read_scene(path)
        name = self._register(path, content.companions)
        self._contents[name] = content
        return name

    def _add_layout(self, path: Path) -> str:
        layout = read_layout(path)
        name = self._register(path)
        self.inputs.layouts[name] = layout
        return name

    def _register(self, path: Path, companions: Sequence[Path] = ()) -> str:
        name = content_id(path, companions)
        self.paths.setdefault(name, path.absolute())
        return name

    def _note(self, name: str, text: str) -> None:
        """Print a note on a file, unless it has been printed, or too many have."""
        note = f"Note: {self.paths[name].name} {text}"
        if note not in self._notes and len(self._notes) < MAX_NOTES:
            notify(note)
        self._notes.add(note)

    # Going on with what a run folder first read.

    def settle(self, name: str, folder: KeptInputs | None) -> None:
        """Refuse the file `name`, unless `folder` was begun with it."""
        parameter, error = self.refused[name]
        if folder is None or name not in folder.files:
            raise error
        self._kept = folder.kept
        self._released = folder.released
        if parameter == "layout":
            self.inputs.layouts[name] = self._earlier_layout(name)
        notify(f"Note: {error} This folder goes on with what it first read there.")

    def restore(self, parameter: str, name: str, copy: Path, original_name: str) -> bool:
        """Add a run folder's copy of the file `name`. Return False if it is missing or changed."""
        kind = "option" if parameter in self.options else parameter
        if kind == "scene":  # whose voxels the folder records, unless release 1.0 began it
            self.paths[name] = copy
            return name not in self._released or (copy.is_file() and content_id(copy) == name)
        if kind == "layout":
            if not copy.is_file() or content_id(copy) != name:
                return False
            self.paths[name] = copy
            self.inputs.layouts[name] = self._earlier_layout(name)
            return True
        if kind == "channels" and copy.is_dir():
            trim = records.trimming_key(name) in self._kept
            return self._add_set(copy, trim, with_notes=False) == name
        return copy.exists() and self.add(parameter, copy, original_name) == name

    def continue_from(
        self, kept: dict[str, str], released: Collection[str], known: Collection[str] = ()
    ) -> None:
        """Go on with the inputs that a run folder began with, so that no point mixes two readings.

        `kept` and `released` are as in `KeptInputs`, and `kept` gains the records that it lacks.
        `known` names the files that the folder had until now.
        """
        self._kept = kept
        self._released = released
        for name in list(self.inputs.layouts):
            if name in known or records.layout_key(name) in kept:
                self._continue_layout(name)
            text = records.layout_text(self.inputs.layouts[name])
            kept.setdefault(records.layout_key(name), text)
        for key in list(self.inputs.scenes):
            self._continue_scene(key)
            kept.setdefault(key_text(key), records.voxels_text(self.inputs.scenes[key]))
        for name in sorted(self._trimmed_sets):
            if name in known and records.trimming_key(name) not in kept:
                self._continue_whole_set(name)
            else:
                kept[records.trimming_key(name)] = "yes"

    def _continue_layout(self, name: str) -> None:
        earlier = self._earlier_layout(name)
        if records.layout_text(earlier) != records.layout_text(self.inputs.layouts[name]):
            self._note(
                name,
                "is read otherwise than when this folder began. The run goes on with its own "
                "positions. For those that `isac-sweep plan` shows, use another --out.",
            )
        self.inputs.layouts[name] = earlier

    def _continue_scene(self, key: SceneKey) -> None:
        voxels = self.inputs.scenes[key]
        earlier = self._earlier_voxels(key)
        if earlier is None or np.array_equal(earlier, voxels):
            return
        self.inputs.scenes[key] = earlier
        self._note(
            key.scene,
            f"is read otherwise than when this folder began: {np.sum(earlier != voxels):,} voxels "
            f"differ at grid={key.grid}. The run goes on with its own {earlier.sum():,} voxels. "
            f"For the {voxels.sum():,} that `isac-sweep scene` shows, use another --out.",
        )

    def _continue_whole_set(self, name: str) -> None:
        self._add_set(self.paths[name], trim=False, with_notes=False)
        self._trimmed_sets.remove(name)
        self._note(
            name,
            "is read otherwise than when this folder began. The run goes on with all its "
            "subcarriers and antennas. To leave the unused ones out, use another --out.",
        )

    def _earlier_layout(self, name: str) -> Layout:
        text = self._kept.get(records.layout_key(name))
        return released_layout(self.paths[name]) if text is None else records.layout_of_text(text)

    def _earlier_voxels(self, key: SceneKey) -> np.ndarray | None:
        shape = grid_shape(key.grid)
        if key_text(key) in self._kept:
            return records.voxels_of_text(self._kept[key_text(key)], shape)
        if key.scene in self._released and key.fill == Scenario.scene_fill and key.room is None:
            return released_voxels(self.paths[key.scene], shape, key.up)
        return None

    # The files' part in a point.

    def _value(self, values: Mapping[str, Any], name: str) -> Any:
        """Return a parameter's value at a point, where an option may have taken its name."""
        if name in values and name not in self.options:
            return values[name]
        return getattr(Scenario, name)

    def scene_key(self, values: Mapping[str, Any]) -> SceneKey:
        """Return what `Scenario.scene_key` will be for a point's `values`."""
        key = SceneKey(
            scene=self._value(values, "scene"),
            grid=self._value(values, "grid"),
            up=self._value(values, "scene_up"),
            fill=self._value(values, "scene_fill"),
            room=None,
        )
        world = world_of(self._value(values, "channels"))
        if not world.geometry:
            return key
        if world.traced:
            key = key._replace(materials=self._value(values, "scene_materials"))
        return key._replace(
            room=room_size(self._value(values, "room_m")),
            scale=self._value(values, "scene_scale"),
            surfaces=world.traced or self._value(values, "scatterers") == "surfaces",
            origin=scene_corner(self._value(values, "scene_origin")),
        )

    def completed(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return a point's `values` with the parameters that its files decide."""
        channels = self._value(values, "channels")
        if channels in self.inputs.sets:
            frames = self.inputs.sets[channels]
            if frames.snapshot_count > 1:  # a sweep may use fewer
                values = {"snapshots": frames.snapshot_count} | values
            return values | frames.parameters
        if values.get("scene") in self.paths:
            values["occupancy"] = float(self._prepare_scene(values).mean())
        if channels in self.inputs.channels:
            variances = self.inputs.channels[channels].variances
            for name, variance in zip(_VARIANCES, variances, strict=True):
                # Rounded, so that the order of a sum cannot change a point's name.
                values[name] = float(f"{variance:.6g}")
        if world_of(channels).geometry and values.get("layout") in self.inputs.layouts:
            values |= counts_of(self.inputs.layouts[values["layout"]])
        return values

    def _prepare_scene(self, values: dict[str, Any]) -> np.ndarray:
        """Put into `inputs` all that a point needs of its scene file, and return its voxels."""
        content = self._contents.get(values["scene"])
        up = content.up if content else records.recorded_up_axis(values["scene"], self._kept)
        if up != Scenario.scene_up:
            values.setdefault("scene_up", up)
        key = self.scene_key(values)
        if key not in self.inputs.scenes:
            self.inputs.scenes[key] = self._voxels(key)
        if not content:  # then the run folder has copies of the rest
            return self.inputs.scenes[key]
        is_first_model = self.inputs.model_revision == FIRST_MODEL_REVISION
        if world_of(self._value(values, "channels")).traced and key not in self.inputs.meshes:
            placed = self._place(key)
            with reading(Path(self.paths[key.scene].name), "scene"):
                self.inputs.meshes[key] = scene_to_trace(
                    content, key, placed, with_own_walls=not is_first_model
                )
        if key.surfaces and not is_first_model and key not in self.inputs.solids:
            self.inputs.solids[key] = find_solids(content, key, self._place(key))
        return self.inputs.scenes[key]

    def _voxels(self, key: SceneKey) -> np.ndarray:
        earlier = self._earlier_voxels(key)
        if earlier is not None:
            return earlier
        if key.scene in self._contents:
            return self._place(key).voxels
        if key.scene in self.refused:  # a grid that the folder has not had
            raise self.refused[key.scene].error
        raise InputError(
            "run.json lacks the voxels of this point's scene. Run the launch command again to "
            "restore them."
        )

    def _place(self, key: SceneKey) -> PlacedScene:
        if key not in self._placed:
            file_name = self.paths[key.scene].name
            placed = place(file_name, self._contents[key.scene], key)
            if placed.displacement and self.inputs.model_revision > FIRST_MODEL_REVISION:
                raise InputError(f"{file_name} {placed.displacement}")
            for note in filter(None, [*placed.notes, crowding_note(key, placed.voxels)]):
                self._note(key.scene, note)
            self._placed[key] = placed
        return self._placed[key]

    # Checks of a whole sweep, and of each scenario in it.

    def overruled(self, axes: dict[str, list[Any]]) -> Iterator[str]:
        """Yield a note for each given parameter that a file replaces or repeats."""
        if self._contents and "occupancy" in axes:
            yield "Note: with a scene file, occupancy comes from the scene."
        if self.inputs.channels and any(name in axes for name in _VARIANCES):
            yield "Note: with a channel file, the variances come from its realisations."
        for name, channels in self.inputs.channels.items():
            for note in outage_notes(channels):
                yield f"Note: in {self.paths[name].name}, {note}"
        for name, frames in self.inputs.sets.items():
            repeated = repeated_errors_note(frames, axes)
            if repeated:
                yield f"Note: the set {self.paths[name].name} {repeated}"
            yield from self._replaced_values("set", name, frames.parameters, axes)
        if any(map(DRAWN_ROOM.holds, axes.get("channels", ()))):
            for name, layout in self.inputs.layouts.items():
                yield from self._replaced_values("layout", name, counts_of(layout), axes)

    def _replaced_values(
        self, kind: str, name: str, decided: Mapping[str, Any], axes: dict[str, list[Any]]
    ) -> Iterator[str]:
        replaced = {
            parameter: value
            for parameter, value in decided.items()
            if parameter in axes and set(axes[parameter]) != {value}
        }
        if replaced:
            shown = self.paths[name].name.removesuffix(INLINE)
            yield f"Note: the {kind} {shown} sets {values_text(replaced)}."

    def check(self, scenario: Scenario) -> None:
        """Refuse a scenario that its files do not fit, and note what may surprise."""
        if scenario.channels in self.inputs.channels:
            file_name = self.paths[scenario.channels].name
            check_sizes(self.inputs.channels[scenario.channels], file_name, scenario)
        if scenario.channels in self.inputs.sets:
            held = self.inputs.sets[scenario.channels].snapshot_count
            if scenario.snapshots > held:
                raise InputError(
                    f"snapshots={scenario.snapshots} is more than the {held:,} that every file of "
                    f"{self.paths[scenario.channels].name} holds. Set snapshots={held}."
                )
        elif scenario.scene in self.paths:
            with reading(Path(self.paths[scenario.scene].name), "scene"):
                self._check_scene(scenario)

    def _check_scene(self, scenario: Scenario) -> None:
        key = scenario.scene_key
        if scenario.world.traced and key in self.inputs.meshes:
            for part in self.inputs.meshes[key].parts:
                check_carrier(part.material or {}, scenario.carrier_hz)
            for note in material_notes(self.inputs.meshes[key], scenario):
                self._note(key.scene, note)
        if key not in self.inputs.solids or key not in self._placed:
            return
        layout = self.inputs.layouts.get(scenario.layout or "", Layout())
        nodes = {}
        # The built-in room clears the furniture around an AP that it has placed itself.
        if scenario.world.traced or layout.aps is not None:
            nodes["AP"] = antenna_positions(scenario, layout)
        if layout.users is not None:
            nodes["user"] = layout.users[:, None]
        refuse_enclosed_nodes(nodes, self.inputs.solids[key], self._placed[key])


def _can_be_hashed(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            return False
        path.open("rb").close()
    except (OSError, ValueError):
        return False
    return True
