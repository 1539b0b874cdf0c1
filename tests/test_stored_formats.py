"""Folders written in each format version, trained on `toy`'s synthetic speech. Never rewrite them."""

from pathlib import Path

import pytest

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize(
    "command",
    [
        ("decode", f"--model={STORED}/model-1"),
        ("decode", f"--model={STORED}/model-2", "--method=cmllr"),
        ("spot", f"--model={STORED}/spotter-1", "--output=words"),
    ],
    ids=["model-1", "model-2", "spotter-1"],
)
def test_they_still_open_and_recognise(cli, toy_data, command):
    assert cli(*command, f"--data={toy_data}")[:2] == (0, (toy_data / "text").read_text())
