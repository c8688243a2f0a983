"""The tables of the settings, from their fields and docstrings."""

import json
from typing import Literal, get_args, get_origin

from ci.manual.markdown import table
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.section import Section


def settings_tables():
    defaults = Settings().flat()
    top = {k: f for k, f in Settings.model_fields.items() if not isinstance(f.default, Section)}
    parts = [_table(top, "", defaults)]
    for name, field in Settings.model_fields.items():
        if name not in top:
            parts += [
                f"## `[{name}]`\n",
                _table(field.annotation.model_fields, f"{name}.", defaults),
            ]
    return "\n".join(parts)


def _table(fields, prefix, defaults):
    rows = []
    for key, field in fields.items():
        meaning = " ".join(field.description.split())
        if choices := _choices(field.annotation):
            meaning += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
        rows.append((f"`{key}`", f"`{_short(defaults[prefix + key])}`", meaning))
    return table(("Key", "Default", "Meaning"), rows)


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _short(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_short(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and len(value) > 20:
        return f"[{value[0]}, {value[1]}, …, {value[-1]}]"
    return json.dumps(value, ensure_ascii=False)
