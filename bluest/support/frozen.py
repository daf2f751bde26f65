"""For frozen dataclasses that convert their fields as they are built."""

from typing import Any


def settle(value: Any, /, **fields: Any) -> None:
    """Give fields their final form. Only the value's own constructor may call this."""
    for name, field in fields.items():
        object.__setattr__(value, name, field)
