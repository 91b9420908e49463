import numpy as np
import pytest
import soundfile
from scipy import signal

from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioArray
from esfera.layouts.layout import output_count
from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.capsules import Recording
from esfera.renderer.calibration.equaliser import BANDS, curve_db
from esfera.renderer.calibration.goal import Goal, channels_of
from esfera.renderer.calibration.microphone import Microphone
from esfera.renderer.calibration.programme import Programme, pink_period
from esfera.renderer.calibration.result import save_calibration
from esfera.renderer.calibration.signal_file import analyse_recording, write_signal
from esfera.renderer.calibration.verdicts import Reference
from support.shoebox import FULL_SCALE_SPL, RATE, Shoebox, alignment_dba

STATED = Reference("the test", FULL_SCALE_SPL)


def feeds_for(layout):
    programme = Programme(channels_of(layout), output_count(layout), for_a_file=True)
    return programme.read(0, programme.frames)


def analyse(heard, layout, rate=RATE, reference=STATED, microphone=None, format=None, **given):
    recording = Recording(AudioArray(heard, rate), None, format)
    goal = given.pop("goal", Goal())
    return analyse_recording(
        recording, layout, goal, reference, microphone or Microphone(), **given
    )


def faults_of(calibration):
    return {output.channel: set(output.faults) for output in calibration.failures}


def errors_of(calibration, room, to, folder):
    save_calibration(calibration, folder / "room.yaml")
    levels, times = room.errors(folder / "room.yaml", to)
    return np.abs(list(levels.values())).max(), np.ptp(list(times.values()))


def test_the_noise_is_pink_at_alignment_level_and_never_changes():
    noise = pink_period(32_768, 4)
    assert 20 * np.log10(noise.std() * np.sqrt(2)) == pytest.approx(-18, abs=0.001)
    assert np.abs(noise).max() * 10 ** (10 / 20) < 10 ** (-1 / 20)
    power, hertz = np.abs(np.fft.rfft(noise)) ** 2, np.fft.rfftfreq(32_768, 1 / RATE)
    octaves = [power[(hertz >= f) & (hertz < 2 * f)].sum() for f in 78.125 * 2 ** np.arange(8)]
    assert np.ptp(10 * np.log10(octaves)) < 0.1
    assert power[(hertz < 20) | (hertz > 20_000)].sum() < 1e-9 * power.sum()
    # Recordings of a signal that an earlier release wrote must still be recognised.
    assert noise[:3] == pytest.approx([0.045624, 0.034937, 0.018388], abs=1e-5)
    assert Programme(range(1, 25), 24, for_a_file=True).frames == 3508608


def test_all_24_come_within_a_quarter_decibel_and_two_samples(tmp_path):
    layout = load_layout("jaulab")
    room = Shoebox(layout)
    found = analyse(room.record(feeds_for(layout), lead=7.77, ppm=-200), layout)
    level, spread = errors_of(found, room, "jaulab", tmp_path)
    print(f"worst level {level:.3f} dB, spread {spread:.2f} samples, drift {found.drift_ppm}")
    assert not found.failures and level < 0.25 and spread < 2
    assert found.drift_ppm == pytest.approx(-200, abs=0.2)
    assert found.background_db["LAeq"] == pytest.approx(45, abs=0.5)


@pytest.mark.parametrize(
    ("rate", "reverberation", "noise_dba", "late"), [(44_100, 1.5, 54, 0), (96_000, 0.1, 20, 3.5)]
)
def test_other_rooms_rates_and_a_sparse_channel_map(
    ring, tmp_path, rate, reverberation, noise_dba, late
):
    to, layout = ring(1, 2, 7, 5)
    room = Shoebox(layout, 2, reverberation, noise_dba=noise_dba)
    heard = room.record(feeds_for(layout), lead=0.1, rate=rate)[:, round(late * rate) :]
    found = analyse(heard, layout, rate)
    level, spread = errors_of(found, room, to, tmp_path)
    print(f"worst level {level:.3f} dB, spread {spread:.2f} samples")
    assert not found.failures and level < 0.25 and spread < 2
    assert found.background_db["LAeq"] == pytest.approx(noise_dba, abs=1.5 if noise_dba > 30 else 3)


def test_each_planted_fault_is_named_and_no_other(ring, tmp_path):
    to, layout = ring(*range(1, 13))
    room = Shoebox(layout, 3)
    room.faults = {
        1: lambda x: 0 * x,
        3: lambda x: -x,
        4: lambda x: np.clip(x, -0.17, 0.17),
        5: lambda x: x + room.random.normal(0, 0.03, len(x)),
        6: lambda x: 0.2 * x,
        10: lambda x: np.tanh(6 * x) / 6,
    }
    room.responses[6] *= 10 ** ((78 - alignment_dba(room.responses[6][0])) / 20)
    room.responses[8], room.responses[9] = room.responses[9], room.responses[8]
    found = analyse(room.record(feeds_for(layout), capsules=4), layout)
    assert faults_of(found) == {
        **{1: {"dead"}, 3: {"inverted"}, 4: {"clipping"}, 5: {"noisy"}, 6: {"weak"}},
        **{8: {"swapped"}, 9: {"swapped"}, 10: {"clipping"}},
    }
    outputs = {output.channel: output for output in found.outputs}
    assert "loudspeaker 9" in outputs[8].advice and "amplifier by about 14 dB" in outputs[6].advice
    assert all(outputs[channel].trim_db <= 0 for channel in (1, 4, 6))
    save_calibration(found, tmp_path / "room.yaml")
    levels, times = room.errors(tmp_path / "room.yaml", to)
    sound = (2, 3, 5, 7, 11, 12)
    assert max(abs(levels[c]) for c in sound) < 0.25 and np.ptp([times[c] for c in sound]) < 2


def test_a_turned_fuma_microphone_in_reverse_is_no_fault(ring):
    _, layout = ring(1, 2, 3, 4, 5, 6)
    w, y, z, x = -Shoebox(layout).record(feeds_for(layout), ppm=0, capsules=4)
    found = analyse(np.array([w / np.sqrt(2), y, -x, z]), layout, format="fuma")
    assert not found.failures and found.outputs[1].direction_deg == pytest.approx((60, 0), abs=3)
    assert (
        "turned by 90 degrees" in " ".join(found.notes) and "inverted together" in found.notes[-2]
    )


def test_a_tetrahedral_microphone_finds_a_swap(ring):
    _, layout = ring(1, 2, 3, 4, 5, 6)
    room = Shoebox(layout)
    room.responses[2], room.responses[5] = room.responses[5], room.responses[2]
    w, y, z, x = room.record(feeds_for(layout), ppm=0, capsules=4)
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
    found = analyse(np.array([*(w + corners @ [x, y, z]) / 2, 0 * w]), layout, format="a-format")
    assert {c for c, faults in faults_of(found).items() if "swapped" in faults} == {2, 5}


@pytest.fixture
def quad(ring):
    to, layout = ring(1, 2, 3, 4)
    room = Shoebox(layout)
    return to, layout, room, room.record(feeds_for(layout), ppm=0)


def test_a_reflection_louder_than_the_direct_sound_is_not_taken_for_it(quad, tmp_path):
    to, layout, room, _ = quad
    room.responses[2] = 0.5 * room.responses[2] + 0.8 * np.roll(room.responses[2], 100, axis=1)
    assert errors_of(analyse(room.record(feeds_for(layout)), layout), room, to, tmp_path)[1] < 2


def test_damaged_recordings_are_named(quad):
    _, layout, room, heard = quad
    cut = analyse(heard[:, : 11 * RATE], layout)
    assert faults_of(cut) == {3: {"unmeasured"}, 4: {"unmeasured"}} and not cut.complete
    for seconds in (9.2, 10.26):  # between the second loudspeaker's bursts, and after them
        gap = round(seconds * RATE)
        slipped = analyse(np.delete(heard, np.s_[gap : gap + 128], axis=1), layout)
        assert faults_of(slipped) == {1: {"timing"}, 2: {"timing"}}
    hot = analyse(np.clip(heard * 2 / np.abs(heard).max(), -1, 1), layout)
    assert any("input gain" in output.advice for output in hot.failures)
    for nothing in (room.random.normal(0, 0.01, heard.shape), 0 * heard, heard[:, :100]):
        with pytest.raises(EsferaError, match=r"test signal .* was not found"):
            analyse(nothing, layout)


def test_signs_of_a_wrong_reference_are_noted(quad):
    _, layout, _, heard = quad
    assert not any("check it with a meter" in note for note in analyse(heard, layout).notes)
    low = analyse(heard, layout, reference=Reference("a typo", FULL_SCALE_SPL - 20))
    assert "Every loudspeaker seems weak" in " ".join(low.notes)
    lower = Reference("a typo", FULL_SCALE_SPL - 35)
    quiet = analyse(heard, layout, reference=lower, goal=Goal(target_dba=45))
    assert "background reads 10 dBA" in " ".join(quiet.notes)


def test_a_slammed_door_and_hum_outside_the_bursts_change_nothing(quad, tmp_path):
    to, layout, room, heard = quad
    heard[0, 9000:14_000] += room.random.normal(0, 0.3, 5000)
    heard += 0.01 * np.sin(2 * np.pi * 50 * np.arange(heard.shape[1]) / RATE) + 0.02
    found = analyse(heard, layout)
    assert not found.failures and errors_of(found, room, to, tmp_path)[0] < 0.25


def test_a_meter_reading_and_a_microphone_file_set_the_level(quad, tmp_path):
    to, layout, room, heard = quad
    bright = [1.5, -0.8], [1, -0.3]
    hertz, gains = signal.freqz(*bright, np.geomspace(10, 22_000, 99), fs=RATE)
    microphone = Microphone(tuple(hertz), tuple(20 * np.log10(np.abs(gains))))
    metered = Reference("a meter", reading=(1, alignment_dba(room.responses[1][0])))
    found = analyse(signal.lfilter(*bright, heard), layout, RATE, metered, microphone)
    assert found.full_scale_spl == pytest.approx(FULL_SCALE_SPL, abs=0.1)
    assert errors_of(found, room, to, tmp_path)[0] < 0.25


def test_the_equaliser_flattens_within_its_limit_and_a_second_recording_proves_it(quad, tmp_path):
    to, layout, room, _ = quad
    for channel, (hertz, depth) in {1: (2000, 1.0), 2: (1000, -0.8)}.items():
        band = signal.lfilter(*signal.iirpeak(hertz, 1, RATE), room.responses[channel])
        room.responses[channel] += depth * band
        room.responses[channel] *= 10 ** ((82 - alignment_dba(room.responses[channel][0])) / 20)
    goal = Goal(most_boost_db=2.0)
    found = analyse(room.record(feeds_for(layout), ppm=0), layout, goal=goal)
    middle = (BANDS > 400) & (BANDS < 9000)
    before, curve = np.array(found.outputs[0].response_db), curve_db(found.outputs[0].eq)
    assert (before + curve)[middle].std() < 0.5 * before[middle].std()
    assert 1.5 < curve_db(found.outputs[1].eq).max() <= 2
    level, spread = errors_of(found, room, to, tmp_path)
    assert level < 0.25 and spread < 2 and not any(o.verified for o in found.outputs)

    applied = {output.channel: output for output in found.outputs}
    write_signal(tmp_path / "again.wav", to, layout, RATE, applied)
    feeds = soundfile.read(tmp_path / "again.wav")[0].T
    proof = analyse(room.record(feeds, ppm=0), layout, goal=goal, applied=applied)
    assert not proof.failures and all(output.verified for output in proof.outputs)
    room.responses[3] *= 1.1
    moved = analyse(room.record(feeds, ppm=0), layout, goal=goal, applied=applied)
    assert "failed on 3" in moved.notes[0] and not moved.outputs[2].verified
