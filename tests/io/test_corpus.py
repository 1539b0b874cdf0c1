import numpy as np
import pytest
import soundfile

from jaxasr.errors import InputError
from jaxasr.io.audio import AudioArray, AudioFile, read_mono
from jaxasr.io.corpus import read_corpus


def tone(rate):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)


@pytest.mark.parametrize(
    ("name", "rate", "subtype"),
    [("a.wav", 44100, "PCM_24"), ("a.flac", 16000, None), ("a.wav", 8000, "ULAW")],
)
def test_audio_is_mixed_down_and_resampled(tmp_path, name, rate, subtype):
    soundfile.write(tmp_path / name, np.c_[1.5 * tone(rate), 0.5 * tone(rate)], rate, subtype)
    np.testing.assert_allclose(
        read_mono(AudioFile(tmp_path / name), 8000)[100:-100], tone(8000)[100:-100], atol=0.02
    )


@pytest.mark.parametrize(
    "samples",
    [
        (tone(8000) * 32768).astype(np.int16),
        (tone(8000) * 128 + 128).astype(np.uint8),
        np.array([tone(8000)] * 2),
    ],
)
def test_arrays_of_any_type_and_layout(samples):
    np.testing.assert_allclose(read_mono(AudioArray(samples, 8000), 8000), tone(8000), atol=0.01)


@pytest.mark.parametrize(
    ("samples", "cause"), [([], "no samples"), ([0.0, np.nan], "NaN"), (["a"], "numbers")]
)
def test_unusable_arrays_are_named(samples, cause):
    with pytest.raises(InputError, match=cause):
        read_mono(AudioArray(np.array(samples), 8000), 8000)


def test_a_kaldi_directory_with_segments_spaces_and_a_pipe(tmp_path):
    soundfile.write(tmp_path / "my take.wav", tone(8000), 8000)
    (tmp_path / "wav.scp").write_text(f"rec my take.wav\npiped touch {tmp_path}/ran |\n")
    (tmp_path / "segments").write_text("z rec 0.25 -1\na rec 0 0.5\nbackwards rec 2 1\n")
    (tmp_path / "text").write_text("a yes\nz no no\n")
    problems = []
    late, early = read_corpus(tmp_path, problems.append)
    assert (late.id, late.words, len(read_mono(late.audio, 8000))) == ("z", ("no", "no"), 6000)
    assert (early.id, early.words, len(read_mono(early.audio, 8000))) == ("a", ("yes",), 4000)
    assert "wav.scp:2: is a command" in str(problems[0]) and "segments:3" in str(problems[1])
    assert not (tmp_path / "ran").exists()


def test_sphinx_lists(data_root):
    utterances = read_corpus(data_root.path / "an4/etc/an4_test.fileids")
    assert (len(utterances), sum(len(u.words) for u in utterances), len({u.speaker for u in utterances})) == (
        130,
        773,
        10,
    )
