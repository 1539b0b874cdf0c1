import numpy as np
from scipy import ndimage

from jaxasr.enhance.noise_tracking import moving_average, moving_minimum, track_noise
from jaxasr.features.frontend import FrontEnd, log_mel
from tests import toy


def test_moving_windows_match_scipy():
    values = np.random.default_rng(0).normal(size=(60, 3)).astype(np.float32)
    minima = ndimage.minimum_filter1d(values[:50], 23, axis=0, mode="nearest")
    np.testing.assert_array_equal(moving_minimum(values, 50, 11)[:50], minima)
    means = ndimage.uniform_filter1d(values[:50], 7, axis=0, mode="nearest")
    np.testing.assert_allclose(moving_average(values, 50, 3)[:50], means, atol=1e-6)


def test_the_tracker_finds_the_noise_under_speech_that_starts_at_once():
    generator, front_end = np.random.default_rng(0), FrontEnd.for_rate(8000)
    first, second = (toy.speech(["Ia", "au"], generator, margin=0) for _ in range(2))
    speech = np.concatenate([first, np.zeros(3000), second])
    noise = generator.normal(0, 0.01, len(speech))
    spectra = log_mel(front_end, speech + noise)
    tracked = track_noise(spectra, np.int32(len(spectra)))
    assert np.abs(tracked - log_mel(front_end, noise).mean(axis=0)).mean() < 0.4
