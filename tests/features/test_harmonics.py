import numpy as np
import pytest

from jaxasr.features.frontend import FrontEnd
from jaxasr.features.harmonics import harmonic_spectra, periodic_part
from jaxasr.features.pitch import track_pitch

NARROW = FrontEnd.for_rate(8000)


def voice(pitch, rate, harmonics):
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    return sum(np.cos(k * phase + k**2) for k in harmonics).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_pitch_follows_a_glide_in_noise_without_its_fundamental(rate):
    front_end, pitch = FrontEnd.for_rate(rate), np.geomspace(80, 300, 2 * rate)
    samples = voice(pitch, rate, range(2, 10)) + np.random.default_rng(0).normal(0, 1, len(pitch))
    frames = front_end.frames_in(len(samples))
    expected = pitch[np.arange(frames) * front_end.hop + front_end.window // 2]
    np.testing.assert_allclose(track_pitch(front_end, samples, frames)[2:-2], expected[2:-2], rtol=0.025)


def test_the_projection_equals_the_least_squares_fit_of_harmonics():
    period, time = 64, np.arange(128)
    samples = voice(np.full(2040, 8000 / period), 8000, range(1, 25)) * np.linspace(1, 2, 2040)
    samples = (samples + np.random.default_rng(1).normal(0, 0.5, 2040)).astype(np.float32)
    segment = samples[10 * period - 32 :][:128]
    angles = 2 * np.pi * time[:, None] * np.arange(period // 2 + 1) / period
    models = [
        np.c_[np.cos(angles), np.sin(angles)] * (1 + e * time[:, None] / 128)
        for e in np.linspace(-0.3, 0.3, 61)
    ]
    fits = [model @ np.linalg.lstsq(model, segment, rcond=1e-8)[0] for model in models]
    best = min(fits, key=lambda fit: np.sum((segment - fit) ** 2))
    found = periodic_part(NARROW, samples, np.full(24, 8000 / period, np.float32))
    np.testing.assert_allclose(found[10 * period :][:period], best[32:96], atol=0.02)


def test_a_voice_is_periodic_and_noise_is_half_and_half():
    def periodic_excess_db(samples):
        spectra = harmonic_spectra(NARROW, samples, NARROW.frames_in(len(samples)))[5:-5]
        return 4.343 * np.mean(spectra[:, 0] - spectra[:, 1])

    assert periodic_excess_db(voice(np.linspace(117, 123, 8000), 8000, range(1, 31))) > 18
    assert abs(periodic_excess_db(np.random.default_rng(2).normal(size=8000))) < 2.5
