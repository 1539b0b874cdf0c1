"""`vts`: the Gaussians adapted to each utterance's noise and channel."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.acoustic.gaussians import Gmm, component_scores, state_scores, sum_components
from jaxasr.acoustic.sharing import shared_scores
from jaxasr.acoustic.speech_model import one_gaussian_per_state
from jaxasr.methods import environment as environments
from jaxasr.methods.environment import Analysis
from jaxasr.methods.method import Context, Method
from jaxasr.methods.parts import SHARED_SPEECH, SPEECH, guide_model, pool_model
from jaxasr.vts import adaptation
from jaxasr.vts.adaptation import Environment


def noise_priors(context: Context, environment: Environment, features: Array, length: Array) -> Array:
    """[T, N] log probabilities of the noise states, from the frames around each frame."""
    coarse = one_gaussian_per_state(context.front_end, guide_model(context))
    adapted = adaptation.adapt(coarse, environment, context.settings["phase"])
    return adaptation.mixture_posteriors(coarse, environment, adapted, features, length)[1]


def _pairs(context: Context, environment: Environment, priors: Array) -> tuple[Gmm, Array]:
    """Each Gaussian under each noise state, and that state's log prior [T, N M]."""
    model = context.parts[SPEECH.name]
    gmm = adaptation.adapt(model, environment, context.settings["phase"]).gmm
    return gmm, jnp.repeat(priors, len(model.log_weights), axis=1)


def pair_scores(context: Context, environment: Environment, features: Array, priors: Array) -> Array:
    """[T, N M, S] scores of each Gaussian under each noise state."""
    gmm, bonus = _pairs(context, environment, priors)
    return component_scores(gmm, features) + bonus[..., None]


def _shared_scores(context: Context, environment: Environment, features: Array, length: Array) -> Array:
    """[T, N, S]. A derivative's Gaussian that has no static one is linearised at its anchor."""
    shared = context.parts[SHARED_SPEECH.name]
    pool, (_, anchors, weights) = pool_model(shared), shared

    def under(noise: tuple[Array, Array]) -> Array:
        alone = environment._replace(noise_means=noise[0][None], noise_variances=noise[1][None])
        models = (pool._replace(means=pool.means.at[:, :, 0].set(anchor)) for anchor in anchors)
        pools = [adaptation.adapt(model, alone, context.settings["phase"]).gmm for model in models]
        return shared_scores(weights, pools, features, length)

    return jax.lax.map(under, environment[:2]).swapaxes(0, 1)


def adapted_scores(context: Context, analysis: Analysis, length: Array, pdfs: Array | None = None) -> Array:
    """[T, S]. See `environments.estimate` for the `pdfs`."""
    environment, features = environments.estimate(context, analysis, length, pdfs), analysis.features
    priors = noise_priors(context, environment, features, length)
    if SHARED_SPEECH.name in context.parts:
        scores = _shared_scores(context, environment, features, length)
        return scores[:, 0] if scores.shape[1] == 1 else sum_components(scores + priors[..., None])
    gmm, bonus = _pairs(context, environment, priors)
    return state_scores(gmm, features, length, bonus=bonus)


METHOD = Method(
    "vts",
    "Gaussians adapted to each utterance's noise and channel by vector Taylor series",
    parts=environments.parts,
    analyse=environments.analyse,
    score=adapted_scores,
    defaults={**environments.DEFAULTS, "word_penalty": 70.0},
    phone_defaults={"word_penalty": 55.0, "first_pass_penalty": 55.0},
    imported_defaults={"word_penalty": 45.0, "phase": 2.5, "lm_weight": 7.0},
    choices=environments.CHOICES,
    pooling=environments.pooling,
)
