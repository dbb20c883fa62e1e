"""Refusing an assignment after which an object would report one thing and do another."""

from typing import Any, ClassVar


def require_unchanged(owner: object, name: str, present: Any, given: Any) -> None:
    """Libraries do assign an attribute the value that it has, which is no change."""
    if given is not present and (given == present) is not True:  # arrays compare by entry
        raise AttributeError(
            f"this {type(owner).__name__} was built for its {name}, and would not follow a "
            "change; make a new one"
        )


class SetOnce:
    """For a class that builds its state from the attributes in `_set_once`."""

    _set_once: ClassVar[tuple[str, ...]]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._set_once and name in vars(self):
            require_unchanged(self, name, vars(self)[name], value)
        super().__setattr__(name, value)
