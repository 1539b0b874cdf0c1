"""Narrow-band audio before a wide-band model.

Empty bands look like speech that has no energy there. Filled with a steady noise about as loud as speech
would be, they are masked cells to every method that reasons about noise: present, but without a say.
"""

import functools

import numpy as np

_PROBES, _PROBE_SIZE = 48, 256
_WINDOW = np.blackman(_PROBE_SIZE) / np.linalg.norm(np.blackman(_PROBE_SIZE))
_BELOW_HZ, _ABOVE_HZ = (2900, 3400), (4400, 5000)
_CLIFF_DB = 42.0
_USABLE = 0.94  # of the Nyquist frequency; resampling filters take the rest
_SPEECH_HZ = (1500, 3400)
_FILL_DB = -6.0  # against the speech's mean density in `_SPEECH_HZ`
_NOISE_SAMPLES = 1 << 16


def _density(samples: np.ndarray, rate: int, *bands: tuple[float, float]) -> list[float]:
    """The mean power per frequency in each band, from frames spread over the recording."""
    starts = np.linspace(0, len(samples) - _PROBE_SIZE, _PROBES, dtype=int)
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(samples, _PROBE_SIZE)[starts] * _WINDOW)
    power, hertz = np.mean(spectra.real**2 + spectra.imag**2, axis=0), np.fft.rfftfreq(_PROBE_SIZE, 1 / rate)
    return [float(power[(hertz >= low) & (hertz <= high)].mean()) for low, high in bands]


def empty_from(samples: np.ndarray, rate: int, recorded_rate: float, highest_hz: float) -> float | None:
    """The frequency in Hz above which nothing was recorded, if that is well under `highest_hz`.

    Telephone audio that has been resampled upwards shows by its cliff at 4 kHz.
    """
    if len(samples) < _PROBE_SIZE or not samples.any():
        return None
    if highest_hz > _ABOVE_HZ[1] and recorded_rate > 2 * _ABOVE_HZ[0]:
        below, above = _density(samples, rate, _BELOW_HZ, _ABOVE_HZ)
        recorded_rate = 8000 if below > above * 10 ** (_CLIFF_DB / 10) else recorded_rate
    return _USABLE * recorded_rate / 2 if recorded_rate / 2 < 0.9 * highest_hz else None


@functools.lru_cache(maxsize=8)
def _noise_above(hertz: float, rate: int) -> np.ndarray:
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(_NOISE_SAMPLES))
    return np.fft.irfft(spectrum * (np.fft.rfftfreq(_NOISE_SAMPLES, 1 / rate) > hertz)).astype(np.float32)


def filled(samples: np.ndarray, rate: int, hertz: float) -> np.ndarray:
    """With the bands above `hertz` masked. Digital silence stays silent."""
    (density,) = _density(samples, rate, (min(_SPEECH_HZ[0], hertz / 2), min(_SPEECH_HZ[1], hertz)))
    noise = np.resize(_noise_above(hertz, rate), len(samples)) * np.float32(
        np.sqrt(density * 10 ** (_FILL_DB / 10))
    )
    return samples + noise * ((samples != 0) | (np.roll(samples, 1) != 0) | (np.roll(samples, 2) != 0))
