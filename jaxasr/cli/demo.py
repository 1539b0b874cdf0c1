"""Trains a digit recogniser, decodes in noise, and compares methods, in a few minutes.

usage: jaxasr demo [--out=DIR] [--download]
example: jaxasr demo --download

It uses real recordings if JAXASR_DATA or --download provides them, and synthetic speech otherwise.
"""

from absl import flags

from jaxasr.cli import common
from jaxasr.corpora import sources, tasks
from jaxasr.evaluation import benchmark
from jaxasr.evaluation import report as reporting

_METHODS = ("baseline", "se", "vts")  # a missing-feature method would add a minute or more of compilation


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string("out", "exp/demo", "The folder for the model and the results.", values)
    common.define_download_flags(values)


def run(values: flags.FlagValues, arguments: list[str], report: common.Report) -> None:
    out, root = common.required_path(values, "out"), common.data_root(values)
    if values.download or (root.has(sources.FSDD) and root.has(sources.NOISE)):
        task, noises = tasks.open_task("digits", root), ("city", "coffee-shop", "waves")
    else:
        task, noises = tasks.open_task("synthetic", root), ("pink", "surf", "voices")
    plan = benchmark.Plan(task, _METHODS, noises=noises, gaussians=4)
    print(reporting.write(plan, benchmark.run(plan, out), out))
    print(f"Report: {out / 'report.html'}\nPlot: {out / 'wer.png'}\nModel: {out / 'model'}")
    if task.synthetic:
        print("The speech here is synthetic. For real recordings, pass --download or set JAXASR_DATA.")
