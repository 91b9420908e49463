import numpy as np
import pytest

from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioArray
from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.capsules import Recording
from esfera.renderer.calibration.goal import Goal
from esfera.renderer.calibration.loop import MicrophoneLoop, Stopped
from esfera.renderer.calibration.microphone import Microphone
from esfera.renderer.calibration.playing import rendered
from esfera.renderer.calibration.result import save_calibration
from esfera.renderer.calibration.verdicts import Reference
from support.shoebox import FULL_SCALE_SPL, RATE, Shoebox, alignment_dba


class ShoeboxRig:
    """`levels` holds, for each round, the loudest 0.1 s on each output, re alignment level."""

    rate = RATE

    def __init__(self, to, room, spoil=lambda heard, programme: heard, ppm=0):
        self.to, self.room, self.spoil, self.ppm, self.levels = to, room, spoil, ppm, []

    def record(self, programme, settings):
        feeds = np.concatenate(list(rendered(programme, self.to, settings, RATE)), 1)
        tenths = feeds[:, : feeds.shape[1] // 4096 * 4096].reshape(len(feeds), -1, 4096)
        loudest = np.einsum("ctf,ctf->ct", tenths, tenths).max(1) / 4096
        self.levels.append(10 * np.log10(2 * loudest) + 18)
        heard = self.room.record(feeds, self.room.random.uniform(0.01, 0.3), self.ppm)
        return Recording(AudioArray(self.spoil(heard, programme), RATE))


def loop_for(rig, layout, reference=None, **goal):
    reference = reference or Reference("the test", FULL_SCALE_SPL)
    return MicrophoneLoop(rig, layout, Goal(**goal), reference, Microphone())


def test_24_loudspeakers_rise_in_steps_and_pass_in_under_five_minutes(tmp_path):
    layout = load_layout("jaulab")
    rig = ShoeboxRig("jaulab", Shoebox(layout, 5, noise_dba=40), ppm=200)
    loop = loop_for(rig, layout)
    found = loop.run()
    save_calibration(found, tmp_path / "room.yaml")
    levels, times = rig.room.errors(tmp_path / "room.yaml", "jaulab")
    level, spread = np.abs(list(levels.values())).max(), np.ptp(list(times.values()))
    print(f"worst level {level:.3f} dB, spread {spread:.2f} samples, {loop.seconds:.0f} s played")
    assert not found.failures and all(output.verified for output in found.outputs)
    assert level < 0.25 and spread < 2 and loop.seconds < 280
    assert rig.levels[0].max() < -29 and np.diff(rig.levels, axis=0).max() < 12


def test_what_is_not_heard_is_never_raised_and_the_weak_are_not_boosted(ring, tmp_path):
    to, layout = ring(1, 2, 3, 4)
    room = Shoebox(layout, noise_dba=30)
    room.responses[2] *= 0
    room.responses[3] *= 10 ** ((62 - alignment_dba(room.responses[3][0])) / 20)
    rig = ShoeboxRig(to, room)
    metered = Reference("a meter", reading=(1, alignment_dba(room.responses[1][0])))
    found = loop_for(rig, layout, metered, most_boost_db=3.0).run()
    assert [output.faults for output in found.outputs] == [(), ("dead",), ("weak",), ()]
    loudest = np.max(rig.levels, axis=0)
    assert loudest[1] < -28 and loudest[2] < 2 and "amplifier" in found.outputs[2].advice
    room.responses[2] += room.responses[1]
    save_calibration(found, tmp_path / "room.yaml")
    levels = room.errors(tmp_path / "room.yaml", to)[0]
    assert abs(levels[1]) < 0.25 and abs(levels[4]) < 0.25


def test_a_loudspeaker_too_faint_for_the_first_probes_catches_up(ring):
    to, layout = ring(1, 2, 3)
    room = Shoebox(layout, noise_dba=55)
    for channel, dba in {1: 90, 2: 88, 3: 71}.items():
        room.responses[channel] *= 10 ** ((dba - alignment_dba(room.responses[channel][0])) / 20)
    found = loop_for(ShoeboxRig(to, room), layout).run()
    assert not found.failures and found.outputs[2].trim_db == pytest.approx(7, abs=0.25)


def test_a_deaf_microphone_ends_it_at_the_first_quiet_step(ring):
    to, layout = ring(1, 2, 3)
    room = Shoebox(layout)
    rig = ShoeboxRig(to, room, lambda heard, _: room.random.normal(0, 1e-5, heard.shape))
    with pytest.raises(EsferaError, match="level was not raised"):
        loop_for(rig, layout).run()
    assert len(rig.levels) == 1


def test_automatic_gain_does_not_drive_the_level_up(ring):
    to, layout = ring(1, 2, 3)
    rig = ShoeboxRig(to, Shoebox(layout, noise_dba=10), lambda heard, _: heard * 3e-4 / heard.std())
    with pytest.raises(EsferaError, match="automatic gain"):
        loop_for(rig, layout).run()
    assert np.max(rig.levels) < -18


def test_a_reference_that_is_far_too_low_ends_it_at_the_first_quiet_step(ring):
    to, layout = ring(1, 2, 3)
    rig = ShoeboxRig(to, Shoebox(layout, usual_dba=95))
    with pytest.raises(
        EsferaError, match=r"not raised.* with a meter.* amplifiers by about 1\d dB"
    ):
        loop_for(rig, layout, Reference("a typo", FULL_SCALE_SPL - 40)).run()
    assert len(rig.levels) == 1 and np.max(rig.levels) < -29


def after_one_pass(change):
    """Spoils every recording that follows the first long one."""
    passes = []

    def spoil(heard, programme):
        spoilt = change(heard) if any(passes) else heard
        passes.append(not programme.quick)
        return spoilt

    return spoil


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda heard: heard / 5, "14 dB less"),
        (lambda heard: 0 * heard, "stopped hearing"),
    ],
    ids=["turned down", "unplugged"],
)
def test_a_microphone_that_fails_midway_does_not_raise_the_level(ring, change, cause):
    to, layout = ring(1, 2)
    room = Shoebox(layout, usual_dba=98, noise_dba=30)
    rig = ShoeboxRig(to, room, after_one_pass(change))
    found = loop_for(rig, layout).run()
    assert not found.complete and cause in found.notes[0]
    for output, loudest in zip(found.outputs, np.max(rig.levels, axis=0), strict=True):
        untrimmed = alignment_dba(room.responses[output.channel][0])
        assert untrimmed + loudest < 81
        assert untrimmed + output.trim_db == pytest.approx(78, abs=0.25)


def test_a_gap_in_the_microphones_signal_is_not_blamed_on_a_loudspeaker(ring):
    to, layout = ring(1, 2)
    gaps = [np.s_[round(6.1 * RATE) :]]

    def cut_once(heard):
        if gaps:
            heard[:, gaps.pop()] = 0
        return heard

    rig = ShoeboxRig(to, Shoebox(layout), after_one_pass(cut_once))
    assert not loop_for(rig, layout).run().failures and not gaps


def test_stopping_keeps_the_measurements_so_far(ring):
    to, layout = ring(1, 2, 3, 4)

    def interrupt(heard, programme):
        if programme.quick:
            return heard
        raise Stopped(Recording(AudioArray(heard[:, : 9 * RATE], RATE)))

    room = Shoebox(layout, noise_dba=30)
    found = loop_for(ShoeboxRig(to, room, interrupt), layout).run()
    assert not found.complete
    assert [output.faults for output in found.outputs] == [(), (), *[("unmeasured",)] * 2]
    for output, tolerance in zip(found.outputs, (0.25, 0.25, 1.5, 1.5), strict=True):
        level = alignment_dba(room.responses[output.channel][0]) + output.trim_db
        assert level == pytest.approx(78, abs=tolerance)


def test_a_pass_with_a_dropout_is_repeated(ring, tmp_path):
    to, layout = ring(1, 2, 3)
    passes = []

    def drop_once(heard, programme):
        passes.append(not programme.quick)
        spoilt = passes[-1] and sum(passes) == 2
        return np.delete(heard, np.s_[6 * RATE : 6 * RATE + 256], axis=1) if spoilt else heard

    room = Shoebox(layout)
    found = loop_for(ShoeboxRig(to, room, drop_once), layout).run()
    save_calibration(found, tmp_path / "room.yaml")
    assert sum(passes) > 2 and not found.failures
    assert np.ptp(list(room.errors(tmp_path / "room.yaml", to)[1].values())) < 2
