"""The scene, channel, layout and data files of a run, each known by its content."""

import base64
import hashlib
import json
import math
import tempfile
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import Inputs, Layout
from scenarios.scenario import Scenario, SceneKey, grid_shape, room_size
from scenarios.worlds import CHANNELS_ID, DRAWN_ROOM, FILE_ID, FRAMES_ID, WITH_GEOMETRY, world_of
from sweep.files.channels import read_channels, silences
from sweep.files.frame_sets import read_set, set_files
from sweep.files.layout import counts_of, read_layout
from sweep.files.limits import MAX_FILE_BYTES, read_bytes, reading
from sweep.files.released import released_layout, released_voxels
from sweep.files.scenes.content import Content
from sweep.files.scenes.formats import read_scene
from sweep.files.scenes.placing import PlacedScene, crowding, for_tracer, place
from sweep.files.scenes.radio_materials import check_carrier
from sweep.files.traced import remarks
from sweep.messages import notify, values_text
from sweep.plugins.data import DataFile

_VARIANCES = ("variance_h", "variance_a", "variance_b")
FILE_PARAMETERS = ("scene", "channels", "layout")
FROM_FILES = ("occupancy", *_VARIANCES)  # the parameters that are measured on a file
MOST_NOTES = 5


def content_id(path: Path, companions: Sequence[Path] = ()) -> str:
    """`companions` are the files that `path` names."""
    digests = []
    for one in (path, *companions):
        with one.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").digest())
    whole = hashlib.sha256(b"".join(digests)).digest() if companions else digests[0]
    return f"{FILE_ID}:{whole.hex()[:12]}"


def _placed(values: Mapping[str, Any]) -> bool:
    return WITH_GEOMETRY.holds(values.get("channels", Scenario.channels))


def key_text(key: SceneKey) -> str:
    room = ["x".join(map(repr, key.room))] if key.room else []
    later = [key.scale] * (key.scale != Scenario.scene_scale) + ["surfaces"] * key.surfaces
    return " ".join([key.scene, key.grid, key.up, key.fill, *room, *later])


def _layout_key(name: str) -> str:
    return f"{name} positions"


def _layout_text(layout: Layout) -> str:
    return json.dumps([None if places is None else places.tolist() for places in layout])


class KeptInputs(NamedTuple):
    """What a run folder keeps of its input files."""

    files: Collection[str]  # their content ids
    kept: dict[str, str]  # these two as for `Library.continue_from`
    released: Collection[str]


class Refusal(NamedTuple):
    parameter: str
    error: InputError


@dataclass
class Library:
    paths: dict[str, Path] = field(default_factory=dict)  # by content id
    inputs: Inputs = field(default_factory=Inputs)  # what workers get
    data: dict[str, DataFile] = field(default_factory=dict)  # likewise, for users' functions
    options: Collection[str] = ()  # names that are options of users' functions, and not parameters
    refused: dict[str, Refusal] = field(default_factory=dict)  # each awaits `settle`
    _scenes: dict[str, Content] = field(default_factory=dict)
    _kept: Mapping[str, str] = field(default_factory=dict)
    _released: Collection[str] = ()
    _noted: set[str] = field(default_factory=set)

    @cached_property
    def _scratch(self) -> "tempfile.TemporaryDirectory[str]":
        return tempfile.TemporaryDirectory(prefix="isac-sweep-")

    @property
    def scratch(self) -> Path:
        """A folder for inputs that were not given as files. It lasts as long as the library."""
        return Path(self._scratch.name)

    def add(self, parameter: str, path: Path, original_name: str | None = None) -> str:
        """Read the file that an option or one of FILE_PARAMETERS names, and return its id.

        An earlier release may have begun a run with a scene or layout that is now refused. The id
        decides which run folder is meant, so the refusal of such a file waits for `settle`.
        """
        try:
            return self._read(parameter, path, original_name)
        except InputError as error:
            if parameter in ("scene", "layout") and parameter not in self.options:
                with suppress(OSError, ValueError):
                    if path.is_file() and path.stat().st_size <= MAX_FILE_BYTES:
                        self.refused[name := self._register(path)] = Refusal(parameter, error)
                        return name
            raise

    def settle(self, name: str, folder: KeptInputs | None) -> None:
        """Refuse the file `name`, unless `folder` was begun with it."""
        parameter, error = self.refused[name]
        if folder is None or name not in folder.files:
            raise error
        self._kept, self._released = folder.kept, folder.released
        if parameter == "layout":
            self.inputs.layouts[name] = self._earlier_layout(name)
        notify(f"Note: {error} This folder goes on with what it first read there.")

    def _read(self, parameter: str, path: Path, original_name: str | None) -> str:
        if parameter in self.options:
            file = DataFile.of(original_name or path.name, read_bytes(path, MAX_FILE_BYTES))
            self.data.setdefault(name := file.id, file)
            self.paths.setdefault(name, path.absolute())
        elif parameter == "channels" and path.is_dir():
            frames, (first, *others) = read_set(path), set_files(path)
            digest = content_id(first, others).partition(":")[2]
            name = f"{FRAMES_ID if frames.truth else CHANNELS_ID}:{digest}"
            self.inputs.sets[name] = frames
            self.paths.setdefault(name, path.resolve())
        elif parameter == "scene":
            scene = read_scene(path)
            self._scenes[name := self._register(path, scene.companions)] = scene
        elif parameter == "layout":
            layout = read_layout(path)
            self.inputs.layouts[name := self._register(path)] = layout
        else:
            channels = read_channels(path)
            self.inputs.channels[name := self._register(path)] = channels
        return name

    def restore(self, parameter: str, name: str, copy: Path, original_name: str) -> bool:
        """Add a run folder's copy of the file `name`. False if it is missing or changed."""
        if parameter == "layout" and parameter not in self.options:
            if intact := copy.is_file() and content_id(copy) == name:
                self.paths[name] = copy
                self.inputs.layouts[name] = self._earlier_layout(name)
            return intact
        if parameter != "scene":
            return copy.exists() and self.add(parameter, copy, original_name) == name
        self.paths[name] = copy
        return name not in self._released or (copy.is_file() and content_id(copy) == name)

    def continue_from(
        self, kept: dict[str, str], released: Collection[str], known: Collection[str] = ()
    ) -> None:
        """Go on with the voxels and positions that a run folder began with, so no point mixes two.

        `kept` holds those as text, and gains the ones that it lacks. `released` names the files
        that the folder has from before voxels were kept, and `known` all that it had until now.
        """
        self._kept, self._released = kept, released
        for name, layout in self.inputs.layouts.items():
            if name in known or _layout_key(name) in kept:
                self.inputs.layouts[name] = self._earlier_layout(name)
            if (text := _layout_text(self.inputs.layouts[name])) != _layout_text(layout):
                self._note(
                    name,
                    "is read otherwise than when this folder began. The run goes on with its own "
                    "positions. For those that `isac-sweep plan` shows, use another --out.",
                )
            kept.setdefault(_layout_key(name), text)
        for key, voxels in self.inputs.scenes.items():
            earlier = self._earlier(key)
            if earlier is not None and (changed := np.count_nonzero(earlier != voxels)):
                self.inputs.scenes[key] = earlier
                self._note(
                    key.scene,
                    f"is read otherwise than when this folder began: {changed:,} voxels differ "
                    f"at grid={key.grid}. The run goes on with its own {earlier.sum():,} voxels. "
                    f"For the {voxels.sum():,} that `isac-sweep scene` shows, use another --out.",
                )
            packed = zlib.compress(np.packbits(self.inputs.scenes[key]).tobytes())
            kept.setdefault(key_text(key), base64.b64encode(packed).decode())

    def _earlier_layout(self, name: str) -> Layout:
        if _layout_key(name) not in self._kept:
            return released_layout(self.paths[name])
        with reading(Path("run.json"), "record of a layout's positions"):
            places = json.loads(self._kept[_layout_key(name)])
            return Layout(*(None if x is None else np.array(x, float) for x in places))

    def _earlier(self, key: SceneKey) -> np.ndarray | None:
        shape = grid_shape(key.grid)
        if key_text(key) in self._kept:
            with reading(Path("run.json"), "record of a scene's voxels"):
                packed, count = base64.b64decode(self._kept[key_text(key)]), math.prod(shape)
                bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8))
                return bits[:count].astype(bool).reshape(shape)
        if key.scene in self._released and (key.fill, key.room) == (Scenario.scene_fill, None):
            return released_voxels(self.paths[key.scene], shape, key.up)
        return None

    def _note(self, name: str, text: str) -> None:
        note = f"Note: {self.paths[name].name} {text}"
        if note not in self._noted and len(self._noted) < MOST_NOTES:
            notify(note)
        self._noted.add(note)

    def _register(self, path: Path, companions: Sequence[Path] = ()) -> str:
        name = content_id(path, companions)
        self.paths.setdefault(name, path.absolute())
        return name

    def _value(self, values: Mapping[str, Any], name: str) -> Any:
        given = name in values and name not in self.options
        return values[name] if given else getattr(Scenario, name)

    def scene_key(self, values: Mapping[str, Any]) -> SceneKey:
        scene, grid, up, fill, room = (
            self._value(values, name)
            for name in ("scene", "grid", "scene_up", "scene_fill", "room_m")
        )
        if not _placed(values):
            return SceneKey(scene, grid, up, fill, None)
        traced = world_of(self._value(values, "channels")).traced
        surfaces = traced or self._value(values, "scatterers") == "surfaces"
        scale = self._value(values, "scene_scale")
        return SceneKey(scene, grid, up, fill, room_size(room), scale, surfaces)

    def completed(self, values: dict[str, Any]) -> dict[str, Any]:
        """`values`, with the parameters that its files decide."""
        if (frames := self.inputs.sets.get(values.get("channels", ""))) is not None:
            return values | frames.parameters
        if values.get("scene") in self.paths:
            values["occupancy"] = float(self._voxels(values).mean())
        if channels := self.inputs.channels.get(values.get("channels", "")):
            # Rounded, so that the order of a sum cannot change a point's name.
            variances = zip(_VARIANCES, channels.variances, strict=True)
            values |= {name: float(f"{variance:.6g}") for name, variance in variances}
        if _placed(values) and values.get("layout") in self.inputs.layouts:
            values |= counts_of(self.inputs.layouts[values["layout"]])
        return values

    def _voxels(self, values: dict[str, Any]) -> np.ndarray:
        content = self._scenes.get(values["scene"])
        earlier = (text.split()[2] for text in self._kept if text.startswith(values["scene"]))
        if (up := content.up if content else next(earlier, Scenario.scene_up)) != Scenario.scene_up:
            values.setdefault("scene_up", up)
        key = self.scene_key(values)
        traced = world_of(self._value(values, "channels")).traced
        if content and traced and key not in self.inputs.meshes:
            placed = self._place(content, key)
            with reading(Path(self.paths[key.scene].name), "scene"):
                self.inputs.meshes[key] = for_tracer(content, key, placed)
            self.inputs.scenes.setdefault(key, placed.voxels)
        if key not in self.inputs.scenes:
            voxels = self._earlier(key)
            if voxels is None and content:
                voxels = self._place(content, key).voxels
            if voxels is None and key.scene in self.refused:  # a grid that the folder has not had
                raise self.refused[key.scene].error
            if voxels is None:
                raise InputError(
                    "run.json lacks the voxels of this point's scene. Run the launch command "
                    "again to restore them."
                )
            self.inputs.scenes[key] = voxels
        return self.inputs.scenes[key]

    def _place(self, content: Content, key: SceneKey) -> PlacedScene:
        placed = place(self.paths[key.scene].name, content, key)
        for note in (*placed.notes, *crowding(key, placed.voxels)):
            self._note(key.scene, note)
        return placed

    def overruled(self, axes: dict[str, list[Any]]) -> Iterator[str]:
        """A note for each given parameter that a file replaces, and for channels that mislead."""
        if self._scenes and "occupancy" in axes:
            yield "Note: with a scene file, occupancy comes from the scene."
        if self.inputs.channels and any(name in axes for name in _VARIANCES):
            yield "Note: with a channel file, the variances come from its realisations."
        for name, channels in self.inputs.channels.items():
            yield from (f"Note: in {self.paths[name].name}, {x}" for x in silences(channels))
        deciding = [("set", name, frames.parameters) for name, frames in self.inputs.sets.items()]
        if any(map(DRAWN_ROOM.holds, axes.get("channels", ()))):
            deciding += [("layout", name, counts_of(x)) for name, x in self.inputs.layouts.items()]
        for kind, name, decided in deciding:
            if changed := {n: x for n, x in decided.items() if set(axes.get(n, [x])) != {x}}:
                shown = self.paths[name].name.removesuffix(".inline")
                yield f"Note: the {kind} {shown} sets {values_text(changed)}."

    def check(self, scenario: Scenario) -> None:
        if scenario.world.traced and (own := self.inputs.meshes.get(scenario.scene_key)):
            with reading(Path(self.paths[scenario.scene].name), "scene"):
                for part in own.parts:
                    check_carrier(part.material or {}, scenario.carrier_hz)
            for remark in remarks(own, scenario):
                self._note(scenario.scene, remark)
        if (channels := self.inputs.channels.get(scenario.channels)) is None:
            return
        (M, U), V = channels.H.shape[1:], channels.B.shape[1]
        name = self.paths[scenario.channels].name
        if not V and scenario.occupied:
            raise InputError(
                f"channels={name} holds H alone, and occupied voxels need A and B. "
                "Add those to the file, or set occupancy=0."
            )
        if (scenario.receivers, scenario.users, scenario.voxels) != (M, U, V or scenario.voxels):
            raise InputError(
                f"channels={name} is for {M} antennas in all, {U} users and "
                f"{V or 'any number of'} voxels, but aps × antennas is {scenario.receivers}, users "
                f"is {scenario.users} and grid has {scenario.voxels}. Set those to match the file."
            )
