"""`vts`: the Gaussians adapted to each utterance's noise and channel."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.acoustic.gaussians import collect_moments, component_scores, sum_components
from jaxasr.acoustic.speech_model import SpeechModel, one_gaussian_per_state
from jaxasr.methods import environment as environments
from jaxasr.methods.environment import Analysis
from jaxasr.methods.method import Context, Method
from jaxasr.methods.parts import SPEECH
from jaxasr.numerics import frame_mask
from jaxasr.vts import adaptation
from jaxasr.vts.adaptation import Environment


def noise_priors(context: Context, environment: Environment, features: Array, length: Array) -> Array:
    """[T, N] log probabilities of the noise states, from the frames around each frame."""
    coarse = one_gaussian_per_state(context.front_end, context.parts[SPEECH.name])
    adapted = adaptation.adapt(coarse, environment, context.settings["phase"])
    return adaptation.mixture_posteriors(coarse, environment, adapted, features, length)[1]


def pair_scores(context: Context, environment: Environment, features: Array, priors: Array) -> Array:
    """[T, N M, S] scores of each Gaussian under each noise state."""
    model = context.parts[SPEECH.name]
    gmm = adaptation.adapt(model, environment, context.settings["phase"]).gmm
    return component_scores(gmm, features) + jnp.repeat(priors, len(model.log_weights), axis=1)[..., None]


def _reestimate_along_path(context: Context, environment: Environment, features: Array, length: Array) -> Environment:
    """One more EM step, in which a first decoding says which state each frame is in."""
    model, settings = context.parts[SPEECH.name], context.settings
    scores = pair_scores(context, environment, features, noise_priors(context, environment, features, length))
    pdfs = context.first_pass(sum_components(scores), length)
    posteriors = jax.nn.softmax(jnp.take_along_axis(scores, pdfs[:, None, None], axis=2)[..., 0])
    posteriors = jnp.where(frame_mask(len(pdfs), length)[:, None], posteriors, 0.0)
    occupancy = posteriors[..., None] * jax.nn.one_hot(pdfs, scores.shape[2])[:, None]
    adapted = adaptation.adapt(model, environment, settings["phase"])
    updated = adaptation.reestimate(environment, adapted, collect_moments(occupancy, features), settings["channel_deviation"])
    return updated if settings["noise"] == "utterance" else environment._replace(channel=updated.channel)


def _score(context: Context, analysis: Analysis, length: Array) -> Array:
    environment, features = environments.estimate(context, analysis, length), analysis.features
    for _ in range(context.settings["passes"]):
        environment = _reestimate_along_path(context, environment, features, length)
    priors = noise_priors(context, environment, features, length)
    return sum_components(pair_scores(context, environment, features, priors))


METHOD = Method(
    "vts",
    "Gaussians adapted to each utterance's noise and channel by vector Taylor series",
    parts=environments.parts,
    analyse=environments.analyse,
    score=_score,
    defaults={**environments.DEFAULTS, "word_penalty": 70.0, "first_pass_penalty": 70.0, "passes": 0},
    phone_defaults={"word_penalty": 50.0, "first_pass_penalty": 50.0},
    choices=environments.CHOICES,
    pooling=environments.pooling,
)
