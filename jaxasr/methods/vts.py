"""`vts`: the Gaussians adapted to each utterance's noise and channel."""

import jax
from jax import Array

from jaxasr.acoustic.gaussians import (
    collect_moments,
    component_posteriors,
    component_scores,
    state_scores,
    sum_components,
)
from jaxasr.acoustic.speech_model import one_gaussian_per_state
from jaxasr.features.frontend import log_mel
from jaxasr.features.level import normalise_level
from jaxasr.features.recording import Recording
from jaxasr.features.transforms import cepstra, with_deltas
from jaxasr.methods.method import Context, Method
from jaxasr.methods.parts import SPEECH
from jaxasr.numerics import frame_mask
from jaxasr.vts import adaptation
from jaxasr.vts.adaptation import Environment


def _analyse(context: Context, recording: Recording) -> tuple[Array, Environment]:
    front_end, length = context.front_end, recording.length
    spectra = normalise_level(log_mel(front_end, recording.samples), length)
    features = with_deltas(front_end, cepstra(front_end, spectra), length)
    return features, adaptation.initial_environment(spectra, features, length)


def _score(context: Context, analysis: tuple[Array, Environment], length: Array) -> Array:
    features, environment = analysis
    model, settings = context.parts[SPEECH.name], context.settings
    phase, deviation = settings["phase"], settings["channel_deviation"]
    coarse = one_gaussian_per_state(context.front_end, model)
    environment = adaptation.estimate_environment(
        coarse, environment, features, length, phase, deviation, settings["iterations"]
    )

    def decode_and_reestimate(_: Array, environment: Environment) -> Environment:
        adapted = adaptation.adapt(model, environment, phase)
        scores = component_scores(adapted.gmm, features)
        totals = sum_components(scores)
        pdfs = context.graph.pdf[context.best_path(totals, length).states]
        occupancy = jax.nn.one_hot(pdfs, scores.shape[2]) * frame_mask(len(pdfs), length)[:, None]
        moments = collect_moments(component_posteriors(scores, totals, occupancy), features)
        return adaptation.reestimate(environment, adapted, moments, deviation)

    if settings["passes"]:
        environment = jax.lax.fori_loop(0, settings["passes"], decode_and_reestimate, environment)
    return state_scores(adaptation.adapt(model, environment, phase).gmm, features)


METHOD = Method(
    "vts",
    "Gaussians adapted to each utterance's noise and channel by vector Taylor series",
    parts=lambda settings: (SPEECH,),
    analyse=_analyse,
    score=_score,
    defaults={"word_penalty": 20.0, "phase": 1.0, "channel_deviation": 0.5, "iterations": 4, "passes": 1},
    phone_defaults={"word_penalty": 20.0},
)
