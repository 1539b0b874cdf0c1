"""Trains on an open task, decodes it in every noise, and writes results.json, results.md and report.html.

usage: jaxasr benchmark --task=digits|an4|prompts|synthetic --out=DIR [--methods=a,b]
example: jaxasr benchmark --flagfile=configs/digits.flags

Run again with the same --out, it goes on where it stopped.
"""

from absl import flags

from jaxasr.acoustic.baum_welch import Schedule
from jaxasr.cli import common
from jaxasr.corpora import tasks
from jaxasr.corpora.task import GRIDS
from jaxasr.errors import InputError
from jaxasr.evaluation import benchmark
from jaxasr.evaluation import report as reporting


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_enum("task", None, tasks.NAMES, "The open task.", values)
    flags.DEFINE_string("out", None, "The folder for the model and the results.", values)
    flags.DEFINE_multi_string(
        "methods", [], "Methods, separated by commas. By default baseline and auto.", values
    )
    flags.DEFINE_string("model", None, "A trained model to test. By default one is trained in --out.", values)
    flags.DEFINE_enum("split", "test", ["dev", "test"], "Tune on dev, which has set A only.", values)
    flags.DEFINE_enum("grid", "standard", GRIDS, "A quarter of the utterances per condition, or all.", values)
    flags.DEFINE_list("noises", [], "Only these noises.", values)
    flags.DEFINE_float("gain_db", 0.0, "Makes all test audio this much louder.", -200, 200, values)
    flags.DEFINE_integer("gaussians", Schedule.gaussians, "The most Gaussians per state.", 1, 256, values)
    common.define_download_flags(values)


def run(values: flags.FlagValues, arguments: list[str], report: common.Report) -> None:
    if values.task is None:
        raise InputError(f"--task is required: {', '.join(tasks.NAMES)}")
    out = common.required_path(values, "out")
    methods = [method for listed in values.methods for method in listed.split(",")] or ["baseline", "auto"]
    plan = benchmark.Plan(
        tasks.open_task(values.task, common.data_root(values)),
        tuple(dict.fromkeys(methods)),
        values.split,
        values.grid,
        tuple(values.noises),
        values.gain_db,
        values.gaussians,
    )
    print(reporting.write(plan, benchmark.run(plan, out, common.optional_path(values, "model")), out))
