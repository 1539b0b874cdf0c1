"""`baseline`: MFCCs with mean subtraction, and nothing done about noise."""

from jax import Array

from jaxasr.acoustic.gaussians import state_scores
from jaxasr.features.frontend import log_mel
from jaxasr.features.recording import Recording
from jaxasr.features.transforms import mfcc
from jaxasr.methods.method import Context, Method
from jaxasr.methods.parts import BASELINE


def _analyse(context: Context, recording: Recording) -> Array:
    return mfcc(context.front_end, log_mel(context.front_end, recording.samples), recording.length)


def _score(context: Context, features: Array, length: Array) -> Array:
    return state_scores(context.parts[BASELINE.name].gmm, features)


METHOD = Method(
    "baseline",
    "MFCCs with derivatives and cepstral mean subtraction",
    parts=lambda settings: (BASELINE,),
    analyse=_analyse,
    score=_score,
    features=_analyse,
    defaults={"word_penalty": -10.0},
    phone_defaults={"word_penalty": 50.0},
)
