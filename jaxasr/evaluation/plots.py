"""Figures. They are drawn without pyplot, so no window system or global state is involved."""

import io
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from jaxasr.io.atomic import write_file


def literal(text: str) -> str:
    """Keeps Matplotlib from reading text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    """Writes a PNG."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    write_file(path, buffer.getvalue())


def wer_against_snr(curves: Mapping[str, Mapping[str, float]], title: str, path: Path) -> None:
    """One line per method, through its word error rate at each labelled SNR."""
    figure = Figure(figsize=(8.5, max(4.5, 0.22 * len(curves))), layout="constrained")
    axes = figure.subplots()
    for index, (name, curve) in enumerate(curves.items()):
        style = {"marker": "osD^v"[index // 10 % 5], "linestyle": "--" if "oracle" in name else "-"}
        axes.plot(list(curve), list(curve.values()), label=literal(name), **style)  # type: ignore[arg-type]
    axes.set(xlabel="SNR (dB)", ylabel="word error rate (%)", title=literal(title), ylim=(0, None))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize="small")
    save(figure, path)
