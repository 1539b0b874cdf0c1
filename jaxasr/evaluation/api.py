"""`jaxasr.benchmark`, which the command of that name calls."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxasr.acoustic.baum_welch import Schedule
from jaxasr.api import PathLike
from jaxasr.corpora import language_tasks, orders, tasks, voice_tasks
from jaxasr.corpora.rooms import open_rooms
from jaxasr.corpora.sources import DataRoot
from jaxasr.corpora.task import GRIDS, Task
from jaxasr.corpora.trial import Setup, Trial
from jaxasr.errors import InputError
from jaxasr.evaluation import benchmark as comparison
from jaxasr.evaluation import live, report, runner, systems, trial_report
from jaxasr.evaluation.peers import NAMES as PEERS
from jaxasr.models.model import Model
from jaxasr.models.storage import ENGLISH, ENGLISH_MODELS, load_model
from jaxasr.runtime.isolation import isolated

TASKS = (*tasks.NAMES, *voice_tasks.NAMES, *language_tasks.NAMES)
SPLITS = ("dev", "test")


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def _check_choice(what: str, given: Any, known: Sequence[str]) -> None:
    if given not in known:
        raise InputError(f"there is no {what} `{given}`; choose from {', '.join(known)}")


def _trials(task: str, root: DataRoot, split: str, grammar: PathLike | None) -> list[Trial]:
    if task == "live":
        return voice_tasks.live_trials(root, split, live.word_finder())
    if task in language_tasks.NAMES:
        return language_tasks.open_trials(task, root, split)
    trials = voice_tasks.open_trials(task, root, split)
    if task != "orders" or grammar is None:
        return trials
    return [x._replace(setup=Setup(Path(grammar))) if x.setup == Setup(orders.GRAMMAR) else x for x in trials]


@isolated
def benchmark(
    task: str | Task,
    out: PathLike,
    *,
    methods: Sequence[str] = (),
    model: Model | PathLike | None = None,
    split: str = "test",
    room: str | None = None,
    root: PathLike | DataRoot | None = None,
    download: bool = False,
    grid: str = "standard",
    noises: Sequence[str] = (),
    gain_db: float = 0.0,
    gaussians: int = Schedule.gaussians,
    trials: Sequence[str] = (),
    limit: int | None = None,
    peers: Sequence[str] = (),
    grammar: PathLike | None = None,
    reject_threshold: float | None = None,
    force: bool = False,
    training: str = "clean",
    training_enhancer: str | None = None,
) -> dict[str, Any]:
    """Measures recognisers on an open task, as `jaxasr benchmark` does. Work that `out` holds is reused.

    The tasks `digits`, `an4`, `prompts` and `synthetic` train a model and compare methods in every noise;
    the arguments from `grid` to `gaussians`, and those for training, are theirs. The others test a finished
    model on new voices, and take `trials`, `peers`, `grammar` and `reject_threshold`.

    Args:
      task: a name that `--task` takes, or a `corpora.Task`.
      out: the folder for the model, `results.json`, `results.md` and the pictures.
      methods: names as `Recogniser` takes them, also those of `register_method`. By default `baseline` and
        `auto`, or for a finished model `auto`.
      model: a `Model` or its folder. By default one is trained in `out`, or the English model is tested.
      split: `"test"`, or `"dev"` for tuning.
      room: puts the speech in rooms, as in `corpora.mix`.
      root: the folder of the open recordings. By default `JAXASR_DATA`, or else the user's cache.
      download: fetch any missing recordings into that folder.
      grid: `"standard"` gives each condition a quarter of the utterances, and `"full"` all.
      noises: test in these alone, or in the set `"changing"`, or in the synthetic noise `"car"`.
      gain_db: makes all test audio this much louder.
      gaussians: the most in each state.
      trials: test in the conditions of these names alone.
      limit: the most utterances in each condition, or minutes of talk.
      peers: other recognisers to run beside ours.
      grammar: for `orders`, a file in place of the packaged grammar.
      reject_threshold: as for `Recogniser`.
      force: recognise everything again. A model that was trained in `out` is still kept.
      training: `"noisy"` trains the Gaussians on speech in the noises of set A, at 5 to 20 dB and clean.
      training_enhancer: an enhancer, such as `"se"`, that the training speech passes through.

    Returns:
      The content of `results.json`.
    """
    out, methods = Path(out), _names(methods)
    root = root if isinstance(root, DataRoot) else DataRoot.of(root, download)
    _check_choice("split", split, SPLITS)
    _check_choice("grid", grid, GRIDS)
    _check_choice("training", training, comparison.TRAININGS)
    if not isinstance(task, Task):
        _check_choice("task", task, TASKS)
    for peer in (peers := _names(peers)):
        _check_choice("peer", peer, PEERS)
    if limit is not None and limit < 1:
        raise InputError(f"the limit must be at least 1, and not {limit}")
    rooms = open_rooms(str(room)) if room else None

    if isinstance(task, Task) or task in tasks.NAMES:
        own = task if isinstance(task, Task) else tasks.open_task(task, root)
        own = dataclasses.replace(own, rooms=rooms or own.rooms)
        plan = comparison.Plan(
            own, methods or ("baseline", "auto"), split, grid, _names(noises), gain_db, gaussians, limit
        )
        plan = dataclasses.replace(plan, training=training, training_enhancer=training_enhancer)
        report.write(plan, comparison.run(plan, out, model, force), out)
    else:
        chosen = voice_tasks.chosen(_trials(task, root, split, grammar), _names(trials))
        chosen = [x.sampled(limit)._replace(rooms=rooms or x.rooms) for x in chosen]
        closed = [x for x in chosen if not x.needs_decoder]
        if not trials and (isinstance(model, Model) or str(model or ENGLISH.name) not in ENGLISH_MODELS):
            chosen = closed
        name = "model" if isinstance(model, Model) else Path(model or ENGLISH).name
        loaded = model if isinstance(model, Model) else load_model(model or ENGLISH)
        ours = [systems.our_system(f"{name} {x}", loaded, x, reject_threshold) for x in methods or ("auto",)]
        runs = [(x, chosen) for x in ours] + [
            (systems.peer_system(x, closed[0]), closed) for x in peers if closed
        ]
        results = {
            system.name: runner.run(system, tried, out, (task, split, limit), force) for system, tried in runs
        }
        trial_report.write(task, split, chosen, results, out)
    return json.loads((out / "results.json").read_bytes())
