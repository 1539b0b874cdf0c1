import numpy as np
import pytest

from jaxasr.corpora import mixing, noises, sources, tasks
from jaxasr.corpora.task import CHANNELS, Condition
from jaxasr.io.audio import read_mono


def decibels(ratio):
    return 20 * np.log10(ratio)


def tone(seconds, hertz=1000):
    return np.sin(2 * np.pi * hertz * np.arange(seconds * 8000) / 8000)


@pytest.mark.parametrize("gain", [1.0, 1e-4])
def test_the_active_level_ignores_pauses(gain):
    burst = gain * np.r_[np.zeros(40000), tone(10), np.zeros(80000)]
    assert decibels(mixing.active_speech_level(burst, 8000) / (gain * 0.5**0.5)) == pytest.approx(0, abs=0.2)


def test_the_snr_counts_only_the_telephone_band():
    speech = np.r_[tone(10), np.zeros(80000)]
    added = mixing.add_noise(speech, tone(20, 1500) + 10 * tone(20, 30), 10.0, 8000, "x") - speech
    in_band = 2 * np.abs(np.fft.rfft(added))[1500 * 20] / len(added)
    assert decibels(in_band) == pytest.approx(-10, abs=0.3)


def test_a_short_noise_loops():
    segment = mixing.noise_segment(np.arange(5), 12, np.random.default_rng(0))
    np.testing.assert_array_equal(np.diff(segment) % 5, 1)


def test_the_channel_has_its_stated_response():
    heard = mixing.through_channel(tone(1, 650), 8000, CHANNELS["handset"])
    np.testing.assert_allclose(heard[500:-500], tone(1, 650)[500:-500] * 10 ** (-3 / 20), atol=0.01)


def test_the_splits_have_the_published_sizes(data_root):
    digits, an4 = tasks.open_task("digits", data_root), tasks.open_task("an4", data_root)
    assert [sum(len(u.words) for u in digits.utterances(s)) for s in ("train", "dev", "test")] == [
        2400,
        600,
        600,
    ]
    train, dev, test = ({u.speaker for u in an4.utterances(s)} for s in ("train", "dev", "test"))
    assert (len(train), len(dev), len(test), len(train | dev | test)) == (64, 10, 10, 84)


def test_test_noise_is_kept_from_development(data_root):
    task = tasks.open_task("digits", data_root)
    assert {c.noise for c in task.conditions("dev")} == {None, *noises.SETS["A"]}
    whole = read_mono(noises.AudioFile(data_root.folder(sources.NOISE) / "city.ogg"), 8000)
    np.testing.assert_array_equal(np.r_[task.noise("city", "dev"), task.noise("city", "test")], whole)


def test_the_standard_grid_rotates_and_is_part_of_the_full_one(data_root):
    task = tasks.open_task("digits", data_root)
    city = [c for c in task.conditions("test") if c.noise == "city" and c.snr in task.averaged_snrs]
    assert {u.id for c in city for u in task.selection("test", c, "standard")} == {
        u.id for u in task.utterances("test")
    }
    full = {u.id: u.audio.samples for u in task.mixtures("test", city[1], "full")}
    for utterance in task.mixtures("test", city[1]):
        np.testing.assert_array_equal(utterance.audio.samples, full[utterance.id])
    assert len(task.selection("test", Condition("clean"), "standard")) == len(full)
