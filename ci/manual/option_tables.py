"""The table of a command's options, from its parser."""

import argparse

from ci.manual.markdown import table


def options_table(parser: argparse.ArgumentParser) -> str:
    rows = [_row(action) for action in parser._actions if action.dest != "help"]
    return table(("Option", "Meaning"), rows)


def _row(action: argparse.Action) -> tuple[str, str]:
    choices = [f"`{choice}`" for choice in action.choices or ()]
    # Within a table's code, a bar would end the cell in one dialect or show its escape in another.
    value = "" if choices else str(action.metavar or "").replace("|", " or ")
    value += "…" * (action.nargs == "+")
    first, *aliases = action.option_strings or ["" if value else action.dest]
    names = [f"{first} {value}".strip(), *aliases]
    meaning = str(action.help) % vars(action)
    if choices:
        meaning += f"; one of {', '.join(choices)}"
    return ", ".join(f"`{name}`" for name in names), meaning
