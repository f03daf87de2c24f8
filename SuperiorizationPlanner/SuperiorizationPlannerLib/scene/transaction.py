"""Add several nodes, or none."""

from collections.abc import Iterator
from contextlib import contextmanager

import slicer

from SuperiorizationPlannerLib.scene.hierarchy import tree


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """If the block raises, remove the nodes and the hierarchy items that it added."""
    scene = slicer.mrmlScene
    items, nodes = set(_items()), {node.GetID() for node in scene.GetNodes()}
    try:
        yield
    except BaseException:
        for node in reversed(list(scene.GetNodes())):
            if node.GetID() not in nodes and node.GetScene():
                scene.RemoveNode(node)
        for item in reversed(_items()):
            if item not in items:  # Older items that were moved under it go to its parent.
                tree().RemoveItem(item, False, False)
        raise


def _items() -> list[int]:
    items: list[int] = []
    tree().GetItemChildren(tree().GetSceneItemID(), items, True)
    return items
