"""What the parts that are trained in noise draw on."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxasr.acoustic.noise_bank import noise_clips
from jaxasr.methods import parts
from jaxasr.methods.method import TrainingSet

_BABBLE_UTTERANCES = 300
_SNR_DB = (-4.0, 22.0)
_CLEAN_SHARE, _CLEAN_DB = 0.1, 35.0


def utterances(data: TrainingSet, most_frames: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Speakers, samples and aligned pdfs, drawn evenly from the training set."""
    alignment, generator = data.remembered(parts.baseline_alignment), np.random.default_rng(0)
    share = most_frames / sum(np.count_nonzero(pdfs >= 0) for pdfs, _ in alignment)
    for batch, (aligned, _) in zip(data.batches, alignment, strict=True):
        rows = jax.device_get((batch.speaker, batch.recording.samples, batch.recording.length))
        for speaker, samples, length, pdfs in zip(*rows, aligned, strict=True):
            if length and generator.random() < share:
                yield int(speaker), samples[: data.front_end.samples_for(int(length))], pdfs[:length]


def noise_bank(data: TrainingSet) -> list[np.ndarray]:
    speech = [samples for _, samples, _ in utterances(data, 300 * _BABBLE_UTTERANCES)]
    return list(noise_clips(data.front_end.sample_rate, speech, [*data.noises, *data.extra_noises]))


def mixtures(data: TrainingSet, frames: int, copies: int, most: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Stretches of so many frames, each in a noise of its own: the mixture, the speech, and the pdfs."""
    from jaxasr.corpora.mixing import add_noise, noise_segment  # slow to import

    front_end, generator = data.front_end, np.random.default_rng(0)
    spoken = sorted(utterances(data, most * frames), key=lambda entry: entry[0])
    speech = np.concatenate([samples[: len(pdfs) * front_end.hop] for _, samples, pdfs in spoken])
    pdfs, bank = np.concatenate([pdfs for *_, pdfs in spoken]), data.remembered(noise_bank)
    size, rate = front_end.samples_for(frames), front_end.sample_rate
    for _ in range(min(most, 1 + copies * len(pdfs) // frames)):
        first, clip = generator.integers(len(pdfs)), bank[generator.integers(len(bank))]
        clean = speech.take(first * front_end.hop + np.arange(size), mode="wrap")
        snr = generator.uniform(*_SNR_DB) + _CLEAN_DB * (generator.random() < _CLEAN_SHARE)
        noisy = add_noise(clean, noise_segment(clip, size, generator), snr, rate, "a training utterance")
        yield noisy / noisy.std(), clean / noisy.std(), pdfs.take(first + np.arange(frames), mode="wrap")
