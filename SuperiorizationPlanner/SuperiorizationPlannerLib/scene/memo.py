"""Results that are costly to get from a node, kept until the node changes."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_kept: dict[tuple[str, str], tuple[object, Any]] = {}


def memo(node: Any, what: str, key: object, make: Callable[[], T]) -> T:
    """`key` must hold a VTK modification time. Those never repeat, whereas node IDs do."""
    slot = node.GetID(), what
    if slot not in _kept or _kept[slot][0] != key:
        _kept[slot] = key, make()
    value: T = _kept[slot][1]
    return value


def forget() -> None:
    _kept.clear()


def image_time(image: Any) -> tuple[int, int]:
    """When a vtkImageData or its voxels were last marked as changed."""
    scalars = image.GetPointData().GetScalars()
    return image.GetMTime(), scalars.GetMTime() if scalars else 0
