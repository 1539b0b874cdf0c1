"""`mft-oracle` and `mft-snr`: missing-feature decoding."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxasr.enhance.noise_tracking import track_noise
from jaxasr.features.frontend import log_mel
from jaxasr.features.level import speech_level
from jaxasr.features.recording import Recording
from jaxasr.features.transforms import streams
from jaxasr.methods.method import Context, Method
from jaxasr.methods.parts import SPEECH
from jaxasr.missing import imputation, masks
from jaxasr.numerics import NATS_PER_DB


class Analysis(NamedTuple):
    observed: Array  # [T, 3, D] level-free log-mel streams
    snr: Array  # [T, D] local signal-to-noise ratio
    spread: Array
    clean: Array | None = None  # as `observed`


def _observe(context: Context, spectra: Array, length: Array) -> Array:
    return streams(spectra - speech_level(spectra, length), length, context.front_end.velocity_reach)


def _analyse_oracle(context: Context, recording: Recording) -> Analysis:
    samples, length, clean = recording
    assert clean is not None
    noisy, speech, noise = (log_mel(context.front_end, x) for x in (samples, clean, samples - clean))
    return Analysis(_observe(context, noisy, length), speech - noise, jnp.zeros(()), _observe(context, speech, length))


def _analyse_snr(context: Context, recording: Recording) -> Analysis:
    noisy = log_mel(context.front_end, recording.samples)
    noise, deviation = track_noise(noisy, recording.length)
    return Analysis(_observe(context, noisy, recording.length), noisy - noise, deviation)


def _score(context: Context, analysis: Analysis, length: Array) -> Array:
    settings = context.settings
    reliable = analysis.snr - settings["margin"] * analysis.spread >= settings["threshold"] * NATS_PER_DB
    if settings["dynamic"] == "oracle":
        assert analysis.clean is not None
        tolerance = settings["dynamic_tolerance"] * NATS_PER_DB
        dynamic = masks.oracle_dynamic_mask(analysis.observed[:, 1:], analysis.clean[:, 1:], tolerance)
    else:
        dynamic = masks.derived_dynamic_mask(reliable, length, context.front_end.velocity_reach)
    evidence = masks.bounds(analysis.observed, reliable, dynamic)
    gaussians = imputation.in_domain(context.parts[SPEECH.name], settings["domain"])
    return imputation.state_scores(gaussians, evidence, length, settings["iterations"], settings["gaussians"] == "best")


_SHARED = {"word_penalty": 20.0, "domain": "prospect", "iterations": 2, "gaussians": "best", "dynamic": "derived", "margin": 0.0}
_CHOICES = {"domain": imputation.DOMAINS, "gaussians": ("best", "all"), "dynamic": ("derived",)}

ORACLE = Method(
    "mft-oracle",
    "Missing-feature imputation with masks made from the clean speech",
    parts=lambda settings: (SPEECH,),
    analyse=_analyse_oracle,
    score=_score,
    defaults={**_SHARED, "threshold": -3.0, "dynamic_tolerance": 0.1},
    choices={**_CHOICES, "dynamic": ("derived", "oracle")},
    needs_clean=True,
)

SNR = Method(
    "mft-snr",
    "Missing-feature imputation with masks from a noise tracker",
    parts=lambda settings: (SPEECH,),
    analyse=_analyse_snr,
    score=_score,
    defaults={**_SHARED, "threshold": 6.0},
    choices=_CHOICES,
)
