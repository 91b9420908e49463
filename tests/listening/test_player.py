import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from esfera.listening.player import SILENCE, Deck
from esfera.renderer.engine.port import Port
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session


def deck_with(sounds, rate=48_000):
    session = Session(Scene(layout="stereo"), rate)
    deck = Deck(session, range(2))
    deck.load(np.ascontiguousarray(sounds, np.float32))
    return deck, Port(session.engine).pull, session


def rise(frames):
    return np.sin(np.pi / 2 * np.arange(frames) / frames) ** 2


def one_channel_each(signal):
    return np.eye(2)[:, :, None] * signal


@pytest.mark.parametrize("rate", [44_100, 48_000, 96_000])
def test_a_switch_fades_out_then_in_for_5_ms_each_and_keeps_the_position(rate):
    clock, fade = 1 + np.arange(rate) / rate, round(0.005 * rate)
    deck, pull, _ = deck_with(one_channel_each(clock), rate)
    deck.play(0)
    before = pull(1024)
    deck.play(1)
    gains = np.hstack([before, pull(2048)]) / clock[:3072]
    wanted = np.zeros((2, 3072))
    wanted[0, : 1024 + fade] = np.r_[rise(fade), np.ones(1024 - fade), 1 - rise(fade)]
    wanted[1, 1024 + fade :] = np.r_[rise(fade), np.ones(2048 - 2 * fade)]
    np.testing.assert_allclose(gains, wanted, atol=1e-6)


def test_the_hidden_reference_dips_like_any_other_switch():
    outs = []
    for second in (0, 1):
        deck, pull, _ = deck_with(np.ones((2, 2, 48_000)))
        deck.play(0)
        pull(1024)
        deck.play(second)
        outs.append(pull(1024))
    assert outs[0].min() == 0
    np.testing.assert_array_equal(*outs)


def test_a_loop_repeats_exactly_with_a_fade_at_each_end():
    clock = 1 + np.arange(48_000) / 48_000
    deck, pull, _ = deck_with(one_channel_each(clock))
    deck.loop(0.25, 0.75)
    deck.play(0)
    once = clock[12_000:36_000] * np.r_[rise(240), np.ones(23_520), 1 - rise(240)]
    np.testing.assert_allclose(pull(72_000)[0], np.tile(once, 3), atol=1e-6)


ACTS = st.one_of(
    st.tuples(st.just("play"), st.sampled_from([SILENCE, 0, 1])),
    st.tuples(st.just("loop"), st.floats(0, 0.05), st.floats(0.07, 0.1)),
)


@given(st.lists(st.tuples(ACTS, st.integers(1, 40)), max_size=25))
def test_no_switching_or_looping_clicks_or_crossfades_a_100_hz_sine(script):
    sine = np.cos(2 * np.pi * 100 * np.arange(4800) / 48_000)
    deck, pull, _ = deck_with(one_channel_each(sine))
    deck.play(0)
    pieces = [pull(64)]
    for (act, *values), quanta in script:
        getattr(deck, act)(*values)
        pieces.append(pull(64 * quanta))
    deck.unload()
    out = np.hstack([np.zeros((2, 1)), *pieces, pull(4096)])
    # The sine's own slope and the fade's steepest, where a click would be a step near 1.
    assert np.abs(np.diff(out)).max() <= 2 * np.pi * 100 / 48_000 + np.pi / 2 / 240
    assert out.any() and not (out[0] * out[1]).any() and not out[:, -64:].any()


def test_unloaded_stimuli_leave_the_engine():
    deck, pull, session = deck_with(np.ones((1, 2, 4800)))
    loaded = len(session.engine.paths.chain.steps)
    deck.unload()
    pull(4096)
    session.sweep()
    assert len(session.engine.paths.chain.steps) == loaded - 1
