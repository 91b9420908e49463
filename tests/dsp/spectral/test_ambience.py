"""The decorrelator and the leveller, each by itself between the two halves of the STFT."""

import numpy as np
import pytest
from scipy import signal

from esfera.dsp.decoders import design_decoder
from esfera.dsp.native.arrays import bus
from esfera.dsp.native.state import Chain
from esfera.dsp.spectral.ambience import Ambience
from esfera.dsp.spectral.fft import bin_count
from esfera.dsp.spectral.leveller import Leveller
from esfera.dsp.spectral.stft import Frame, Stft
from esfera.dsp.spectral.targets import FieldTarget, LoudspeakerTarget, SpectralMatrix
from esfera.dsp.vbap import Mesh
from support.acoustics import JAULAB, RATE, decibels, direction, energies, noise, plane_wave
from support.upmixing import OnSynthesis, drive, isotropic


@pytest.fixture(scope="module")
def sphere():
    mesh = Mesh(direction(*JAULAB.T))
    return LoudspeakerTarget(mesh, design_decoder(mesh, 1).high)


def play(field, target, make):
    source, out, frame = bus(4), bus(target.channels), Frame(1024, 4, target.channels)
    stft = Stft(frame, OnSynthesis(frame, Chain(make(frame))), source, out)
    return drive([stft], source, out, np.pad(field, ((0, 0), (0, 1024))))[:, 1024:]


def ambience(field, target, diffusion=1.0):
    return play(field, target, lambda f: [Ambience(target, f.spectra, f.out, RATE, diffusion)])


def colour_db(out, field):
    """Level in 750 Hz bands against the input's."""
    given, played = (signal.welch(x, nperseg=64)[1].sum(axis=0)[1:-1] for x in (field, out))
    return decibels(played / given * 2)


def test_loudspeakers_are_decorrelated_without_colour(sphere):
    feeds = ambience(isotropic(), sphere)
    assert np.abs(np.corrcoef(feeds) - np.eye(24)).max() < 0.15
    assert np.abs(colour_db(feeds, isotropic())).max() < 0.6


def test_higher_orders_fill_as_in_an_isotropic_field():
    out = ambience(isotropic(), FieldTarget(3))
    n3d = out * np.sqrt(2 * np.sqrt(np.arange(16)).astype(int) + 1)[:, None]
    assert np.abs(np.cov(n3d) / 0.05**2 - np.eye(16)).max() < 0.25


def test_no_diffusion_is_linear_decoding(sphere):
    field = isotropic(0.2)
    assert np.abs(ambience(field, sphere, 0) - sphere.beams(1) @ field).max() < 1e-5


def test_a_click_is_neither_smeared_nor_echoed(sphere):
    click = np.zeros(RATE // 2)
    click[10_000] = 1
    feeds = ambience(plane_wave(click, 20, 0) + isotropic(0.5, rms=1e-4), sphere)
    assert energies(feeds[:, 9_950:10_050]).sum() > 0.8
    assert energies(feeds[:, 11_100:]).sum() < 0.001


def test_the_leveller_restores_what_overlap_add_cancels(sphere):
    """Random phases in every bin lose energy that the spectra alone do not show."""
    field, gains = plane_wave(noise(), 0, 0), np.zeros((24, 4, bin_count(1024)), complex)
    gains[:, 0] = np.exp(2j * np.pi * np.random.default_rng(0).random(gains[:, 0].shape)) / 24**0.5

    def scramble(frame):
        return [SpectralMatrix(gains, frame.spectra, frame.out)]

    def levelled(frame):
        return [*scramble(frame), Leveller(sphere, frame.spectra, frame.out, RATE)]

    assert colour_db(play(field, sphere, scramble), field).mean() < -1.5
    assert np.abs(colour_db(play(field, sphere, levelled), field)).max() < 0.4
