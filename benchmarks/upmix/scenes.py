"""Scenes whose truth is known. Each is a small recipe, which a worker turns into sound."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dsp.errors import EsferaError, suggest
from ...dsp.geometry import angles, unit_vectors
from ...dsp.harmonics import order_of
from ...dsp.native.arrays import Array
from ...dsp.signals import noise
from ...renderer import render
from .material import Recording, faded
from .room import room_response
from .sphere import LAYOUT, RATE, SPEAKERS, from_speakers, speaker_directions, true_gains

STUDY = ((1, 5), (5, 6), (6, 17), (9, 22), (1, 2, 5, 6), (3, 7, 14, 22))
RECORDED = "recorded"
FAMILIES = {
    "study": "From the JAULAB study: a dry source on each of two or four loudspeakers",
    "free": "Dry sources anywhere on the sphere",
    "moving": "Dry sources that circle the listener at 30 to 90°/s",
    "reverberant": "Sources in a simulated room, whose reverberation is louder than they are",
    "near": "Sources in a simulated room, near enough to be louder than its reverberation",
    "diffuse": "Independent pink noise from every loudspeaker",
    RECORDED: "Higher-order recordings, whose first order is upmixed back to their own",
}
_COUNTS = {
    "study": range(1, len(STUDY) + 1),
    "free": (1, 2, 3, 4, 6),
    "moving": (1, 2, 3),
    "reverberant": (1, 2, 3),
    "near": (1, 2, 3),
}
_SOURCE_METRES = {"reverberant": 1.5, "near": 0.75}
_DECAY_SECONDS = {1: 0.9, 2: 0.6, 3: 0.4}
_NEAREST_DEGREES = 20
_PATH_STEP = 64  # frames between exact positions of a moving source


class Truth(NamedTuple):
    feeds: Array  # the reference
    field: Array  # ACN/SN3D


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    family: str
    about: str
    sound: Array  # a row per source, or a recording's channels
    seed: int = 0
    places: tuple[tuple[float, float], ...] = ()  # azimuth and elevation at the start
    speeds: tuple[float, ...] = ()  # in azimuth, degrees per second

    @property
    def recorded_order(self) -> int | None:
        return order_of(len(self.sound)) if self.family == RECORDED else None

    def truth(self) -> Truth:
        if self.family == RECORDED:
            return Truth(render(self.sound, RATE, to=LAYOUT, format="ambix"), self.sound)
        make = {"moving": _moving, "reverberant": _in_room, "near": _in_room, "diffuse": _diffuse}
        both = make.get(self.family, _still)(self)
        return Truth(both[:SPEAKERS], both[SPEAKERS:])


def _directions(scene: Scene) -> Array:
    return unit_vectors(*np.transpose(scene.places))


def _still(scene: Scene) -> Array:
    return true_gains(_directions(scene)) @ scene.sound


def _moving(scene: Scene) -> Array:
    frames = np.arange(scene.sound.shape[1])
    knots = np.arange(0, len(frames) + _PATH_STEP, _PATH_STEP)
    out = np.zeros((len(true_gains(_directions(scene))), len(frames)), np.float32)
    for sound, place, speed in zip(scene.sound, scene.places, scene.speeds, strict=True):
        path = true_gains(unit_vectors(place[0] + speed * knots / RATE, place[1]))
        for row in np.flatnonzero(path.any(axis=1)):
            out[row] += np.interp(frames, knots, path[row]) * sound
    return out


def _in_room(scene: Scene) -> Array:
    from scipy.signal import fftconvolve

    dice, decay = np.random.default_rng(scene.seed), _DECAY_SECONDS[len(scene.sound)]
    metres, frames = _SOURCE_METRES[scene.family], scene.sound.shape[1]
    wet = (
        fftconvolve(room_response(direction, metres, decay, dice), sound[None], axes=1)[:, :frames]
        for direction, sound in zip(_directions(scene), scene.sound, strict=True)
    )
    return faded(sum(wet, np.zeros(1, np.float32)))


def _diffuse(scene: Scene) -> Array:
    pink = [noise("pink", scene.sound.shape[1], RATE, scene.seed + n) for n in range(SPEAKERS)]
    return from_speakers(faded(np.array(pink) / SPEAKERS**0.5))


def _cast(sounds: Sequence[Array], count: int, first: int) -> Array:
    """Where sounds run short they are used again, from another point in time."""
    rounds = -(-count // len(sounds))
    rows = []
    for index in range(count):
        sound = sounds[(first + index) % len(sounds)]
        rows.append(np.roll(sound, index // len(sounds) * len(sound) // rounds))
    return faded(np.array(rows))


def _places(directions: Array) -> tuple[tuple[float, float], ...]:
    return tuple((float(a), float(e)) for a, e in zip(*angles(directions), strict=True))


def _scattered(count: int, highest_deg: float, dice: np.random.Generator) -> Array:
    while True:
        heights = dice.uniform(-1, 1, count) * np.sin(np.radians(highest_deg))
        directions = unit_vectors(dice.uniform(-180, 180, count), np.degrees(np.arcsin(heights)))
        if np.triu(directions @ directions.T, 1).max() < np.cos(np.radians(_NEAREST_DEGREES)):
            return directions


def _simulated(name: str, sounds: Sequence[Array], seed: int) -> Scene:
    # A scene is the same whichever others run with it, and the two rooms differ only in distance.
    dice = np.random.default_rng([seed, zlib.crc32(name.replace("near", "reverberant").encode())])
    family = name.rstrip("0123456789")
    noise_seed = int(dice.integers(2**32))
    if family == "diffuse":
        no_sources = np.zeros((0, len(sounds[0])), np.float32)
        return Scene(name, family, "isotropic pink noise", no_sources, noise_seed)
    number = int(name.removeprefix(family))
    if family == "study":
        channels = STUDY[number - 1]
        about = f"sources on loudspeakers {', '.join(map(str, channels))}"
        places = _places(speaker_directions()[np.subtract(channels, 1)])
        return Scene(name, family, about, _cast(sounds, len(channels), number - 1), 0, places)
    places = _places(_scattered(number, 90 if family == "free" else 45, dice))
    about, speeds = f"{number} source{'s' * (number > 1)}", tuple[float, ...]()
    if family == "moving":
        speeds = tuple((dice.uniform(30, 90, number) * dice.choice([-1, 1], number)).tolist())
        about += f" at {', '.join(f'{speed:.0f}' for speed in speeds)}°/s"
    elif family in _SOURCE_METRES:
        about += f" at {_SOURCE_METRES[family]} m, reverberation time {_DECAY_SECONDS[number]} s"
    cast = _cast(sounds, number, int(dice.integers(len(sounds))))
    return Scene(name, family, about, cast, noise_seed, places, speeds)


def scene_names(wanted: Sequence[str], has_recordings: bool) -> list[str]:
    """The simulated scenes that names of scenes and families stand for."""
    groups = {family: [f"{family}{n}" for n in numbers] for family, numbers in _COUNTS.items()}
    groups["diffuse"] = ["diffuse"]
    every = [name for group in groups.values() for name in group]
    groups |= {"all": every, RECORDED: []}
    groups |= {name: [name] for name in every}
    for name in wanted:
        if name not in groups:
            raise EsferaError(f"--scenes: no scene is called '{name}'. {suggest(name, groups)}")
        if name == RECORDED and not has_recordings:
            raise EsferaError("--scenes recorded: there is no recording. Add --recording FILE.")
    chosen = {scene for name in wanted for scene in groups[name]}
    return [name for name in every if name in chosen]


def plan_scenes(
    names: Sequence[str], sounds: Sequence[Array], recordings: Sequence[Recording], seed: int
) -> list[Scene]:
    scenes = [_simulated(name, sounds, seed) for name in names]
    for number, (path, field) in enumerate(recordings, 1):
        about = f"{path.name}, order {order_of(len(field))}"
        scenes.append(Scene(f"{RECORDED}{number}", RECORDED, about, field))
    return scenes
