"""One picture of how a missing-feature method heard a recording."""

import functools
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from jaxasr import batching, pipeline
from jaxasr.decoding import Decoder, Word
from jaxasr.errors import InputError, stop
from jaxasr.evaluation import plots
from jaxasr.io.corpus import Utterance
from jaxasr.methods import mft_masks, registry
from jaxasr.numerics import NATS_PER_DB

_SHOWN_DB = (-45, 15)
_ERROR_COLOURS = ListedColormap(["#2166ac", "white", "#b2182b"])


def inspect(decoder: Decoder, utterance: Utterance, path: Path) -> tuple[Word, ...]:
    """Draws the spectrogram, the mask, the imputed speech and the words, and returns the words.

    If `utterance` has its clean speech, the oracle mask and the mask's errors are added.
    """
    if decoder.method.explain is None:
        having = ", ".join(name for name, method in registry.METHODS.items() if method.explain)
        raise InputError(f"{decoder.method.name} has no mask to show; choose from {having}")
    front_end = decoder.model.front_end
    loaded = pipeline.load(front_end, utterance, decoder.method.needs_clean or utterance.clean is not None)
    frames = loaded.source_frames
    if not len(frames):
        raise InputError(f"{utterance.audio.name}: is digital silence")
    program = functools.partial(batching.batched(decoder.method.explain), decoder.context)
    ((_, seen),) = pipeline.run(front_end, [loaded], program, stop)
    words = decoder.words(seen.path, frames)

    spectrum = {"cmap": "magma", "vmin": _SHOWN_DB[0], "vmax": _SHOWN_DB[1]}
    mask = {"cmap": "Greys", "vmin": 0, "vmax": 1}
    panels = [
        ("noisy log-mel spectrogram", seen.noisy / NATS_PER_DB, spectrum),
        (f"mask of {decoder.method.name} (black is reliable)", seen.mask, mask),
        ("speech imputed along the best path", seen.speech / NATS_PER_DB, spectrum),
    ]
    if utterance.clean is not None:
        threshold = float(mft_masks.ORACLE.defaults["threshold"]) * NATS_PER_DB
        oracle = np.asarray(mft_masks.true_snr(front_end, loaded.recording) >= threshold, float)
        errors = ((seen.mask >= 0.5) - oracle)[: len(frames)]
        trusted, discarded = np.mean(errors > 0), np.mean(errors < 0)
        title = f"mask errors: noise trusted {trusted:.0%} (red), speech discarded {discarded:.0%} (blue)"
        panels += [
            ("oracle mask", oracle, mask),
            (title, errors, {"cmap": _ERROR_COLOURS, "vmin": -1, "vmax": 1}),
        ]

    figure = Figure(figsize=(9, 1.35 * len(panels) + 0.7), layout="constrained")
    rows = figure.subplots(len(panels), sharex=True)
    extent = (0, (frames[-1] + 1) * front_end.hop / front_end.sample_rate, 0, front_end.bands)
    for axes, (title, values, style) in zip(rows, panels, strict=True):
        timeline = np.full((frames[-1] + 1, front_end.bands), np.nan)
        timeline[frames] = values[: len(frames)]
        axes.imshow(
            timeline.T, origin="lower", aspect="auto", extent=extent, interpolation="nearest", **style
        )
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set_ylabel("mel band")
    for word in words:
        rows[2].axvspan(word.start, word.end, fill=False, edgecolor="white", linewidth=0.8)
        label = {"ha": "center", "va": "top", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1.5}}
        rows[2].text((word.start + word.end) / 2, 0.95 * front_end.bands, plots.literal(word.text), **label)
    rows[-1].set_xlabel("seconds")
    figure.suptitle(plots.literal(utterance.id))
    plots.save(figure, path)
    return words
