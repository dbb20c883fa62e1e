"""Drawing in such a way that a picture which fails costs only itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

_Drawn = TypeVar("_Drawn")


@dataclass
class Attempts:
    """The failures of one report's pictures, each in words."""

    failures: list[str] = field(default_factory=list)

    def draw(self, what: str, drawing: Callable[[], _Drawn]) -> _Drawn | None:
        """What `drawing` returns, or None if it raises."""
        try:
            return drawing()
        except Exception as error:  # the tables may stand for days of training
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            self.failures.append(f"{what} could not be drawn ({cause}); the tables are whole")
            return None
