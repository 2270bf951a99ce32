"""`dataclasses.replace` at a tenth of its cost, as a call makes dozens of copies on its way to a trunk.

It runs no `__init__`, so it is only for classes that hold their fields and nothing made from them.
"""

from typing import TYPE_CHECKING

__all__ = ["replace"]

if TYPE_CHECKING:
    from dataclasses import replace
else:

    def replace(original: object, /, **changes: object) -> object:
        copy = object.__new__(type(original))
        fields = vars(original) | changes
        if len(fields) != len(vars(original)):
            raise TypeError(f"{type(original).__name__} lacks one of the fields {', '.join(changes)}")
        object.__setattr__(copy, "__dict__", fields)
        return copy
