"""What every self-contained HTML page shares: its frame, its figures and its versions."""

import base64
import gc
import io
import platform
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from bayes_jmcm.errors import JmcmWarning, warn
from bayes_jmcm.results.plots.fonts import LACKS_LETTERS

_PACKAGES = (
    "bayes-jmcm",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "formulaic",
    "numpy",
    "pandas",
)


@dataclass(frozen=True)
class Picture:
    """A figure as PNG, with its words and any warnings that drawing it gave."""

    name: str
    title: str
    text: str
    png: bytes
    cautions: list[str]


def as_png(figure: Figure) -> bytes:
    """A figure as the contents of a PNG file. The figure is closed."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    plt.close(figure)
    return content.getvalue()


def drawn(figures: Iterable[tuple[str, str, str, Callable[[], Figure]]]) -> Iterator[Picture]:
    """Pictures from their names, titles and texts, and the functions that draw them."""
    lacks_letters = False
    for name, title, text, plot in figures:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JmcmWarning)
            png = as_png(plot())
        gc.collect()  # a closed figure refers to itself, and so would keep its pixels for long
        cautions = [str(each.message) for each in caught if issubclass(each.category, JmcmWarning)]
        lacks_letters |= LACKS_LETTERS in cautions
        cautions = [each for each in dict.fromkeys(cautions) if each != LACKS_LETTERS]
        yield Picture(name, title, text, png, cautions)
    if lacks_letters:  # this is for whoever makes the page, not for its readers
        warn(LACKS_LETTERS, JmcmWarning)


def fill(template: str, figures: list[Picture], command: str | None, **values: Any) -> str:
    """A page from one of the package's templates, which extends results/page.html."""
    loader = jinja2.FunctionLoader(lambda name: (files("bayes_jmcm") / name).read_text("utf-8"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    versions = {"Python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    return environment.get_template(template).render(
        figures={figure.name: figure for figure in figures},
        command=command,
        versions=versions,
        **values,
    )
