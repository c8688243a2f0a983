"""Lists, counts and capitals, alike in messages and on the pages."""

from collections.abc import Sequence


def listed(items: Sequence[str], most: int = 0) -> str:
    """Such as ``a, b and c``; or ``a, b and 4 more``, if there are over `most`."""
    if 0 < most < len(items):
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def opening(text: str) -> str:
    """`text` with a capital, unless it begins with a name such as ``lcAEC``."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text
