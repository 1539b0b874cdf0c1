"""The flags of every command that runs a model."""

from pathlib import Path
from typing import Any

from absl import flags

from jaxasr.api import Recogniser
from jaxasr.cli import common
from jaxasr.decoding.language import REJECT_THRESHOLD, Language
from jaxasr.errors import InputError
from jaxasr.io.grammars import grammar_file, with_choices
from jaxasr.lexicon import languages
from jaxasr.lexicon.grammars.grammar import Grammar
from jaxasr.models.model import Model
from jaxasr.models.storage import BUILT_IN, ENGLISH, load_model

_LISTENING_FLAGS = ("rule", "listen", "reject_threshold", "wake", "alone", "fallback", "language")


def define_flags(
    values: flags.FlagValues, default_method: str | None = "auto", note: str = "", grammars: bool = True
) -> None:
    flags.DEFINE_string(
        "model",
        None,
        "A folder from `train` or `import`, `english`, `english-tiny`, or a Wav2Vec2 checkpoint's folder or "
        "hub name. By default it is `english` under --grammar, --fallback or --language, or else the one for "
        "digits.",
        values,
    )
    flags.DEFINE_string(
        "method", default_method, f"A name from `jaxasr methods`, then any :setting=value. {note}", values
    )
    flags.DEFINE_string(
        "lm", None, "An ARPA language model. By default all words are equally likely.", values
    )
    flags.DEFINE_string("lexicon", None, "Pronunciations to add to the model's.", values)
    flags.DEFINE_string("words", None, "A file of the words or phrases to listen for, one per line.", values)
    if grammars:
        _define_rejection_flags(values)


def _define_rejection_flags(values: flags.FlagValues) -> None:
    define_grammar_flags(values)
    flags.DEFINE_string("grammar", None, "A JSGF or Sphinx FSG file of the sentences to listen for.", values)
    flags.DEFINE_bool(
        "listen",
        False,
        "Find the grammar's sentences among other speech, as is always done in recordings of over 20 s.",
        values,
    )
    flags.DEFINE_string("wake", None, "A phrase. A command counts only within 8 s after it.", values)
    flags.DEFINE_bool(
        "alone",
        False,
        "In a stream or with --listen, a command counts only if it is the whole utterance.",
        values,
    )
    flags.DEFINE_bool(
        "fallback",
        False,
        "JSON gets `said`, an open transcription. Without --grammar, --words or --lm, this is dictation.",
        values,
    )
    flags.DEFINE_float(
        "reject_threshold",
        None,
        f"Drop a word or sentence if the probability that it was said is lower. It is {REJECT_THRESHOLD} "
        "under --grammar or --words and for a packaged model's own words. Otherwise nothing is dropped.",
        0.0,
        1.0,
        values,
    )


def define_grammar_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "language", None, "The language that is spoken, such as de. By default English.", values
    )
    flags.DEFINE_string("rule", None, "The one public rule of the grammar to use. By default, all.", values)
    flags.DEFINE_multi_string(
        "list", [], "RULE=FILE replaces a rule of the grammar by the file's phrases, one per line.", values
    )


def lists(values: flags.FlagValues) -> dict[str, Path]:
    if malformed := [text for text in values.list if not all(text.partition("="))]:
        raise InputError(f"--list takes RULE=FILE, and not `{malformed[0]}`")
    return {name: Path(file).expanduser() for name, _, file in (x.partition("=") for x in values.list)}


def grammar(values: flags.FlagValues, path: Path) -> Grammar | None:
    return with_choices(grammar_file(path), values.rule, lists(values))


def language(values: flags.FlagValues) -> str | None:
    """Whisper's code, if one was asked for."""
    is_asked = "language" in values and values.language is not None
    return languages.language_code(values.language) if is_asked else None


def model(values: flags.FlagValues) -> Model:
    code = language(values)
    needs_encoder = "grammar" in values and (values.grammar or values.fallback)
    usual = ENGLISH if needs_encoder or code not in (None, languages.ENGLISH) else BUILT_IN
    return load_model(common.optional_path(values, "model") or usual)


def grammar_files(values: flags.FlagValues, language: Language) -> list[Path]:
    """All that the grammar was read from, with its imports and lists."""
    if language.grammar is None or language.grammar.is_phrase_list:
        return []
    path = common.required_path(values, "grammar")
    return [path, *language.grammar.library.imported, *lists(values).values()]


def recogniser(values: flags.FlagValues, loaded: Model | None = None, **options: Any) -> Recogniser:
    """What the flags ask for, unless the `options` say otherwise."""
    asked: dict[str, Any] = {name: common.optional_path(values, name) for name in ("lm", "lexicon", "words")}
    if "grammar" in values:
        asked |= {name: values[name].value for name in _LISTENING_FLAGS}
        asked |= {"grammar": common.optional_path(values, "grammar"), "lists": lists(values)}
    return Recogniser(loaded or model(values), **{"method": values.method, **asked, **options})
