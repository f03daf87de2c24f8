"""VTK observers that are removed together."""

from collections.abc import Callable, Iterable
from typing import Any


class Observers:
    def __init__(self) -> None:
        self._tags: list[tuple[Any, int]] = []

    def add(self, subject: Any, events: Iterable[int], callback: Callable[[], None]) -> None:
        for event in events:
            self._tags.append((subject, subject.AddObserver(event, lambda *_: callback())))

    def clear(self) -> None:
        for subject, tag in self._tags:
            subject.RemoveObserver(tag)
        self._tags.clear()
