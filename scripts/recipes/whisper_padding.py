"""Keeps the states of Whisper's encoder in the padding behind 2 s of synthetic speech, for the second pass.

python -m scripts.recipes.whisper_padding
"""

import jax
import numpy as np
import safetensors.numpy

from jaxasr.acoustic import whisper
from jaxasr.acoustic.phone_head import PEAK
from jaxasr.features.whisper import HOP, RATE, WINDOW, whisper_log_mel
from jaxasr.io.audio import AudioFile, read_mono
from jaxasr.models.encoders import load_encoder
from jaxasr.models.whisper_decoding import PADDING
from jaxasr.runtime.batching import pad_to
from jaxasr.training.fine_tuning.encoding import OTHER_SPEECH

_FRAMES = 3000


def main() -> None:
    speech = read_mono(AudioFile(OTHER_SPEECH), RATE)[: whisper.KEPT_PADDING.start * whisper.STRIDE * HOP]
    samples, length = jax.device_put((pad_to(speech, (_FRAMES - 1) * HOP + WINDOW), _FRAMES))
    features = whisper_log_mel(samples, length, PEAK)
    for name, path in PADDING.items():
        states = jax.jit(whisper.hidden_states)(load_encoder(name), features, length)
        kept = np.stack(states)[:, whisper.KEPT_PADDING]
        safetensors.numpy.save_file({name: np.ascontiguousarray(kept, np.float16)}, path)


if __name__ == "__main__":
    main()
