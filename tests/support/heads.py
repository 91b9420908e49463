"""A simulated head, SOFA files of it, and interaural measures."""

import netCDF4
import numpy as np
import pytest

from esfera.files import sofa
from esfera.files.audio import AudioArray
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Event, Scene
from esfera.renderer.offline import Rendering, render
from support.acoustics import RATE, decibels, direction, energies

NOTCH = 8000.0


@pytest.fixture
def sofa_in_process(monkeypatch):
    """Saves starting a process for each file."""
    monkeypatch.setattr(sofa, "call_apart", lambda function, *args, seconds: function(*args))


def ring_grid(elevations=range(-80, 81, 20), step=15):
    return np.array([(az, el, 1.5) for el in elevations for az in range(0, 360, step)], float)


def simulated_head(places, rate=RATE, seconds=0.004):
    """Responses (n, 2, taps): 0.6 ms between the ears at the side, a shadow, and one notch."""
    side = direction(places[:, 0], places[:, 1])[:, 1, None, None] * np.array([[1], [-1]])
    taps = round(seconds * rate / 2) * 2
    hertz = np.fft.rfftfreq(taps, 1 / rate)
    shadow = (1 + (1 + 0.8 * side) * 1j * hertz / 1200) / (1 + 1j * hertz / 1200)
    colour = (1 - 0.9 * np.exp(-(((hertz - NOTCH) / 900) ** 2))) * np.exp(-((hertz / 17e3) ** 12))
    return np.fft.irfft(shadow * colour * np.exp(-2j * np.pi * hertz * (1.2e-3 - 3e-4 * side)))


def write_sofa(path, responses, places, rate=RATE, attributes=(), **variables):
    """Written field by field, so that a test can break any rule. A (values, type) pair is typed."""
    spherical = places if isinstance(places, tuple) else (places, "spherical")
    fields = {"Data_IR": responses, "Data_SamplingRate": [rate], "SourcePosition": spherical}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"SOFAConventions": "SimpleFreeFieldHRIR", **dict(attributes)})
        for name, given in {**fields, **variables}.items():
            values, kind = given if isinstance(given, tuple) else (given, None)
            if values is None:
                continue
            axes = [f"{name}{axis}" for axis in range(np.ndim(values))]
            if name == "Data_IR":
                axes = list("MREN" if len(axes) == 4 else "MRN")
            for axis, length in zip(axes, np.shape(values), strict=True):
                file.createDimension(axis, length)
            variable = file.createVariable(name.replace("_", "."), "f8", axes)
            variable[:] = values
            if kind:
                variable.Type = kind
    return path


def heard(azimuth, elevation=0.0, settings=(), rate=RATE, frames=2048):
    """The ears' response to a click from one direction."""
    click = np.zeros((1, frames), np.float32)
    click[0, 200] = 1
    place = {"source.1.azimuth": float(azimuth), "source.1.elevation": float(elevation)}
    return render(click, rate, to="binaural", settings={**place, **dict(settings)})[:, 200:]


def heard_in_turn(places, settings):
    """Responses (n, 2, taps) from one source that goes to each place in turn, and clicks there."""
    clicks = np.tile(np.eye(1, 4096, 2048), len(places))
    events = tuple(
        Event(time=n * 4096 / RATE, set={"source.1.aed": [az, np.clip(el, -90, 90), 1]})
        for n, (az, el) in enumerate(places[:, :2].tolist())
    )
    keys = {"layout": "binaural", "source.1.file": "clicks.wav", **settings}
    scene = with_settings(Scene(events=events), keys)
    rendering = Rendering(scene, RATE, lambda _: AudioArray(clicks, RATE))
    return np.hstack(list(rendering.pieces())).reshape(2, -1, 4096).swapaxes(0, 1)[..., 2048:]


def level_difference(ears):
    """In dB, positive on the left."""
    return decibels(energies(ears[..., 0, :]) / energies(ears[..., 1, :]))


def time_difference(ears, rate=RATE):
    """In microseconds, positive on the left: the peak of the correlation below 1.5 kHz."""
    size, lags = max(ears.shape[-1], 1024), np.arange(-1000, 1001)
    hertz = np.fft.rfftfreq(size, 1 / rate)
    spectra = np.fft.rfft(ears, size)[..., hertz < 3000]
    hertz = hertz[hertz < 3000]
    cross = spectra[..., 1, :] * spectra[..., 0, :].conj() / (1 + (hertz / 1500) ** 8)
    return lags[(cross @ np.exp(2e-6j * np.pi * np.outer(hertz, lags))).real.argmax(axis=-1)]


def band_powers(responses, rate=RATE):
    """In third octaves from 200 Hz to 16 kHz."""
    size = max(responses.shape[-1], 1024)
    hertz, edges = np.fft.rfftfreq(size, 1 / rate)[:, None], 200 * 2 ** (np.arange(20) / 3)
    bands = (hertz >= edges[:-1]) & (hertz < edges[1:])
    return np.abs(np.fft.rfft(responses, size)) ** 2 @ (bands / bands.sum(axis=0))
