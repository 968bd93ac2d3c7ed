"""A model's settings as the Python call that makes it."""

import ast
from typing import Any

from bayes_jmcm.decompositions import is_built_in
from bayes_jmcm.settings import Settings


def as_call(settings: Settings) -> str:
    """`bj.Model(...)` on a table named `data`, with the arguments that are not the defaults.

    What cannot be written out, such as a user's own function, is taken from a `model`.
    """
    defaults = Settings(settings.formula, "", "").arguments
    words = [repr(settings.formula), "data"]
    for name, value in settings.arguments.items():
        if name == "decomposition":
            text = repr(value.name) if is_built_in(value) else "model.decomposition"
        elif repr(value) == repr(defaults[name]):
            continue
        else:
            text = _literal(value) or f"model.settings.{name}"
        words.append(f"{name}={text}")
    return f"bj.Model({', '.join(words)})"


def _literal(value: Any) -> str | None:
    text = repr(value.tolist() if hasattr(value, "tolist") else value)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return None
    return text
