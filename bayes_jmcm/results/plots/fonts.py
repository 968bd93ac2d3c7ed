"""One warning for labels that the font cannot draw, where matplotlib gives one for each letter."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from bayes_jmcm.errors import JmcmWarning, warn

# The same words for every figure, so that a report or a command says them once.
LACKS_LETTERS = (
    "The figure's font lacks some letters of its labels, which will show as boxes. Rename those "
    "columns or levels, or put a font that has them in matplotlib.rcParams['font.family']."
)


class LabelledFigure(Figure):
    """A figure that stays quiet about the missing letters of which it has warned."""

    _lacking: frozenset[str] = frozenset()

    def check_letters(self) -> None:
        """Warn if the labels drawn so far have letters that their fonts lack."""
        texts = [text for text in self.findobj(Text) if not text.get_text().isascii()]
        self._lacking = frozenset().union(
            *(_lacking(text.get_text(), text.get_fontproperties()) for text in texts)
        )
        if self._lacking:
            warn(LACKS_LETTERS, JmcmWarning)

    def draw(self, *args: Any, **kwargs: Any) -> None:
        with self._quiet():
            super().draw(*args, **kwargs)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with self._quiet():
            return super().get_tightbbox(*args, **kwargs)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with self._quiet():  # PDF and SVG look at the letters again after drawing
            super().savefig(*args, **kwargs)

    @contextmanager
    def _quiet(self) -> Iterator[None]:
        if not self._lacking:
            yield
            return
        with warnings.catch_warnings():
            codes = "|".join(str(ord(letter)) for letter in self._lacking)
            warnings.filterwarnings("ignore", rf"Glyph ({codes}) |.* does not support .* natively")
            yield


def _lacking(text: str, properties: FontProperties) -> set[str]:
    """The letters that no installed font of the text's families has."""
    paths = []
    for family in properties.get_family():
        one = properties.copy()
        one.set_family(family)
        with suppress(ValueError):
            paths.append(findfont(one, fallback_to_default=False))
    fonts = [get_font(path) for path in paths or [findfont(properties)]]
    return {
        letter
        for letter in set(text) - {"\n"}
        if not any(font.get_char_index(ord(letter)) for font in fonts)
    }
