"""`network`, the hybrid that is trained in noise, and `auto`, which adds its scores to those of `vts`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.acoustic import multi_condition
from jaxasr.acoustic.multi_condition import Acoustics, Material, wide_front_end
from jaxasr.errors import InputError
from jaxasr.features.frontend import FrontEnd, log_mel
from jaxasr.features.recording import Recording
from jaxasr.methods import environment as environments
from jaxasr.methods import noisy_training, parts, vts
from jaxasr.methods.method import Context, Method, Part, Pooling, Settings, TrainingSet
from jaxasr.runtime import batching

_MOST_FRAMES, _COPIES = 2_000_000, 4
# A uniform loop of many words is not what will be searched, and the cost of its chain is the pdfs' square.
_MOST_SEQUENCE_WORDS, _MOST_SEQUENCE_PDFS = 1000, 600
_PIECE = 128
_WARP_STEP, _MOST_WARPS = 0.055, 9  # the step is a logarithm
_FRAMES_BEFORE, _FRAMES_AFTER = 44, 29

_log_mel = jax.jit(log_mel)


def _spectra(front_end: FrontEnd, samples: np.ndarray) -> np.ndarray:
    """In pieces of one size, so that one program serves every length."""
    starts = range(0, len(samples), _PIECE * front_end.hop)
    pieces = [
        _log_mel(front_end, batching.pad_to(samples[i:], front_end.samples_for(_PIECE))) for i in starts
    ]
    return np.concatenate(pieces)[: front_end.frames_in(len(samples))]


def material(data: TrainingSet) -> Material:
    front_end = wide_front_end(data.front_end)
    spoken = noisy_training.varied(data, _MOST_FRAMES, _COPIES, speeds=False)  # each step changes those
    spectra = [multi_condition.level_set(front_end, _spectra(front_end, x), pdfs) for x, pdfs, _ in spoken]
    in_room = np.concatenate([np.full(len(x.pdfs), x.in_room) for x in spoken])
    noises = np.stack([_spectra(front_end, clip) for clip in data.remembered(noisy_training.noise_bank)])
    return Material(np.concatenate(spectra), np.concatenate([x.pdfs for x in spoken]), in_room, noises)  # type: ignore[arg-type]


def _train(data: TrainingSet) -> Acoustics:
    pdf_count, is_small = data.topology.pdf_count, len(data.vocabulary) <= _MOST_SEQUENCE_WORDS
    loop = parts.LOOP.train(data) if is_small and pdf_count <= _MOST_SEQUENCE_PDFS else None
    return multi_condition.train_acoustics(
        wide_front_end(data.front_end), material(data), data.topology, data.schedule, loop
    )


ACOUSTICS = Part("tdnn", Acoustics, _train, makes_noise=True)


def _warp_factors(settings: Settings) -> Array:
    return jnp.exp(_WARP_STEP * (jnp.arange(settings["warps"]) - (settings["warps"] - 1) // 2))


def _wide_spectra(context: Context, recording: Recording) -> Array:
    front_end = wide_front_end(context.front_end)
    spectra = log_mel(front_end, recording.samples)
    if recording.pooled is None or context.settings["warps"] <= 1:
        return spectra
    return multi_condition.warped(
        front_end, spectra, _warp_factors(context.settings)[recording.pooled.argmax()]
    )


def _certainty_by_warp(context: Context, recording: Recording) -> Array:
    front_end, spectra = wide_front_end(context.front_end), _wide_spectra(context, recording)

    def certainty(factor: Array) -> Array:
        warped = multi_condition.warped(front_end, spectra, factor)
        return multi_condition.certainty(context.parts[ACOUSTICS.name], warped, recording.length)

    return jax.lax.map(certainty, _warp_factors(context.settings))


def _pooling(settings: Settings) -> Pooling | None:
    """Vocal tract length normalisation: a speaker gets the warp under which the network is surest."""
    of_noise = environments.pooling(settings) if "noise" in settings else None
    if settings["warps"] <= 1:
        return of_noise
    if of_noise or settings["warps"] > _MOST_WARPS:
        raise InputError(f"warps may be {_MOST_WARPS} at most, and cannot be combined with noise=pooled")
    return Pooling(_certainty_by_warp, "whole speaker")


def _network_scores(
    context: Context, spectra: Array, length: Array, stretch: tuple[Array, int] | None = None
) -> Array:
    settings, acoustics = context.settings, context.parts[ACOUSTICS.name]
    return settings["scale"] * multi_condition.state_scores(
        acoustics, spectra, length, settings["prior_weight"], settings["speech_odds"], stretch
    )


def network_scores_at(context: Context, recording: Recording, frames: Array) -> Array:
    """[B, S] for a few consecutive `frames` [B]. The network runs on no more than their surroundings."""
    spectra = _wide_spectra(context, recording)
    size = min(len(frames) + _FRAMES_BEFORE + _FRAMES_AFTER, len(spectra))
    start = jnp.clip(frames[0] - _FRAMES_BEFORE, 0, len(spectra) - size)
    return _network_scores(context, spectra, recording.length, (start, size))[frames - start]


NETWORK = Method(
    "network",
    "A time-delay network, trained on the speech in ever new noise",
    parts=lambda settings: (ACOUSTICS,),
    analyse=_wide_spectra,
    score=_network_scores,
    defaults={"word_penalty": 100.0, "scale": 3.0, "prior_weight": 1.0, "speech_odds": 3.0, "warps": 1},
    phone_defaults={"word_penalty": 40.0},
    pooling=_pooling,
)


def _analyse(context: Context, recording: Recording) -> tuple[environments.Analysis, Array]:
    own = recording._replace(pooled=None) if context.settings["warps"] > 1 else recording
    return environments.analyse(context, own), _wide_spectra(context, recording)


def _guided_scores(context: Context, analysis: environments.Analysis, network: Array, length: Array) -> Array:
    """Those of `vts` at the network's frame rate, with the network's best states in place of a first pass."""
    known = network[::2] if context.guide is None else network[::2, context.guide]
    halved = analysis._replace(features=analysis.features[::2])
    scores = vts.adapted_scores(context, halved, (length + 1) // 2, known.argmax(axis=1))
    return jnp.repeat(scores, 2, axis=0)[: len(network)]


def _score(context: Context, analysis: tuple[environments.Analysis, Array], length: Array) -> Array:
    network = _network_scores(context, analysis[1], length)
    if context.settings["alignment"] == "network":
        gaussians = _guided_scores(context, analysis[0], network, length)
    else:
        gaussians = vts.adapted_scores(context, analysis[0], length)
    return network + context.settings["gaussian_weight"] * gaussians


METHOD = Method(
    "auto",
    "The best method on development data: the scores of network and of vts, added",
    parts=lambda settings: (*environments.parts(settings), ACOUSTICS),
    analyse=_analyse,
    score=_score,
    defaults={
        **vts.METHOD.defaults,
        **NETWORK.defaults,
        "word_penalty": 120.0,
        "gaussian_weight": 0.5,
        "alignment": "search",
    },
    phone_defaults={
        **vts.METHOD.phone_defaults,
        "word_penalty": 70.0,
        "gaussian_weight": 1.0,
        "alignment": "network",
    },
    choices={**environments.CHOICES, "alignment": ("search", "network")},
    pooling=_pooling,
    fallback=vts.METHOD,
    variant_defaults={("alignment", "network"): ({"em_iterations": 0},) * 2},
)
