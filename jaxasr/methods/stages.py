"""The front-end methods. Each is one stage, and stages of different kinds combine, as in `csm+peq`."""

import dataclasses
import functools
from collections.abc import Mapping

from jax import Array

from jaxasr.errors import InputError
from jaxasr.features.recording import Recording
from jaxasr.methods import back_ends, enhancement
from jaxasr.methods.front_end import FeatureChain
from jaxasr.methods.method import Context, Method, Part, Settings, Value

_KINDS = ("enhancer", "filter bank", "equaliser", "back end")


@dataclasses.dataclass(frozen=True, eq=False)
class Stage:
    kind: str
    summary: str
    word_penalties: tuple[float, float]  # for whole words, and for phones
    defaults: Mapping[str, Value] = dataclasses.field(default_factory=dict)
    phone_defaults: Mapping[str, Value] = dataclasses.field(default_factory=dict)
    choices: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)


_SOFT_DECISION = {
    "overestimation": 1.0,
    "memory": 0.95,
    "pause_limit_db": -15.0,
    "speech_limit_db": -3.0,
    "residual_db": 30.0,
    "floor_db": -15.0,
}
_PLAIN = {"vad_threshold": 3.0, "floor_db": -10.0}
_ADAPTIVE = {
    "vad_threshold": 3.0,
    "knee_db": 4.0,
    "overestimation_in_noise": 4.0,
    "overestimation_in_speech": 1.5,
    "floor_db_in_noise": -15.0,
    "floor_db_in_speech": -5.0,
}
_ADAPTIVE_EPHRAIM_MALAH = {
    **_ADAPTIVE,
    "knee_db": 5.0,
    "overestimation_in_noise": 2.5,
    "overestimation_in_speech": 0.7,
    "floor_db_in_noise": -14.0,
    "floor_db_in_speech": 0.0,
    "memory_in_noise": 0.95,
    "memory_in_speech": 0.9,
}
_WEIGHTS = ("given", *back_ends.WEIGHT_RULES)

STAGES: Mapping[str, Stage] = {
    "se": Stage("enhancer", "Soft-decision MMSE-LSA enhancement of the waveform", (10, 60), _SOFT_DECISION),
    "csm": Stage(
        "enhancer",
        "The same gain, added to the noisy speech as a cepstrum",
        (0, 55),
        {**_SOFT_DECISION, "speech_limit_db": -10.0, "floor_db": -20.0},
    ),
    "wiener": Stage("enhancer", "A Wiener filter, with the noise tracked in pauses", (-10, 50), _PLAIN),
    "wiener-modified": Stage(
        "enhancer",
        "The Wiener filter with an overestimation and a floor that follow the SNR",
        (15, 50),
        _ADAPTIVE,
    ),
    "em": Stage(
        "enhancer",
        "Ephraim and Malah's log-amplitude rule, with the noise tracked in pauses",
        (15, 50),
        {**_PLAIN, "floor_db": -12.0, "memory": 0.95},
    ),
    "em-modified": Stage(
        "enhancer",
        "That rule with an overestimation and a floor that follow the SNR",
        (35, 60),
        _ADAPTIVE_EPHRAIM_MALAH,
    ),
    "tecc": Stage("filter bank", "Cepstra of Teager energies in gammatone bands", (0, 50)),
    "plp": Stage("filter bank", "RASTA-PLP cepstra", (-10, 50)),
    "mida": Stage("filter bank", "Log-mel spectra projected for the most mutual information", (10, 40)),
    "heq": Stage("equaliser", "Histogram equalisation", (-20, 45)),
    "peq": Stage("equaliser", "Parametric equalisation of speech and of pauses", (0, 40)),
    "amfm": Stage(
        "back end",
        "A second stream of amplitude and frequency modulations",
        (0, 40),
        {"measure": "fmp", "weights": "given", "stream_weight": 1.0},
        {"stream_weight": 0.3},
        choices={"measure": ("ia", "if", "fmp", "modulations"), "weights": _WEIGHTS},
    ),
    "fractal": Stage(
        "back end",
        "A second stream of fractal dimensions",
        (0, 50),
        {"measure": "dimensions", "weights": "given", "stream_weight": 0.1},
        choices={"measure": ("mfd", "fdcd", "dimensions"), "weights": _WEIGHTS},
    ),
    "hybrid": Stage("back end", "A small network in place of the Gaussians", (130, 90), {"scale": 3.0}),
}


def _by_kind(names: tuple[str, ...]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for name in names:
        if (kind := STAGES[name].kind) in chosen:
            raise InputError(f"{chosen[kind]} and {name} cannot be combined: a method has one {kind}")
        chosen[kind] = name
    return {kind: chosen[kind] for kind in _KINDS if kind in chosen}


@functools.cache
def combine(*names: str) -> Method:
    """The stages in signal order. Where two have a default for the same setting, the later one's holds."""
    chosen = _by_kind(names)
    enhancer, bank, equaliser, back_end = map(chosen.get, _KINDS)
    stages = [STAGES[name] for name in chosen.values()]
    has_second_stream = back_end in ("amfm", "fractal")

    def chain(settings: Settings) -> FeatureChain:
        return FeatureChain(enhancer, bank or "mfcc", equaliser or settings["normalise"])

    def parts(settings: Settings) -> tuple[Part, ...]:
        own = chain(settings)
        scorer = back_ends.network_part(own) if back_end == "hybrid" else back_ends.gaussians_part(own)
        second = (back_ends.stream_part(own, settings["measure"]),) if has_second_stream else ()
        return (*own.parts, scorer, *second)

    def score(context: Context, recording: Recording, _: Array) -> Array:
        scorer = {None: back_ends.gaussian_scores, "hybrid": back_ends.network_scores}
        own = chain(context.settings)
        return scorer.get(back_end, back_ends.two_stream_scores)(
            own, context, own.enhanced(context, recording)
        )

    def features(context: Context, recording: Recording) -> Array:
        own = chain(context.settings)
        extract = (
            back_ends.both_streams(context.settings["measure"])
            if has_second_stream
            else FeatureChain.features
        )
        return extract(own, context, own.enhanced(context, recording))

    defaults: dict[str, Value] = {} if equaliser else {"normalise": "mean"}
    phone_defaults: dict[str, Value] = {}
    choices: dict[str, tuple[str, ...]] = {"normalise": ("mean", "energy", "none")}
    for stage in stages:
        defaults.update(stage.defaults, word_penalty=float(stage.word_penalties[0]))
        phone_defaults.update(stage.phone_defaults, word_penalty=float(stage.word_penalties[1]))
        choices.update(stage.choices)
    only_enhances = len(stages) == 1 and enhancer not in (None, "csm")
    return Method(
        "+".join(chosen.values()),
        "; ".join(stage.summary for stage in stages),
        parts=parts,
        analyse=lambda context, recording: recording,
        score=score,
        defaults=defaults,
        phone_defaults=phone_defaults,
        choices=choices,
        features=features,
        features_need_model=bank == "mida" or equaliser == "peq",
        waveform=functools.partial(enhancement.waveform, str(enhancer)) if only_enhances else None,
    )
