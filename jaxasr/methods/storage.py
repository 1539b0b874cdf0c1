"""Converts a part between its NamedTuple and the named arrays that a model stores."""

import typing
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_arrays(value: Any, prefix: str = "") -> dict[str, np.ndarray]:
    arrays = {}
    for field, content in value._asdict().items():
        if isinstance(content, tuple):
            arrays.update(to_arrays(content, f"{prefix}{field}."))
        else:
            arrays[prefix + field] = np.asarray(content)
    return arrays


def from_arrays(kind: type, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Any:
    return kind(
        *(
            from_arrays(hint, arrays, f"{prefix}{field}.")
            if hasattr(hint, "_fields")
            else arrays[prefix + field]
            for field, hint in typing.get_type_hints(kind).items()
        )
    )
