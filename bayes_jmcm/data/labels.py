"""Placing visit labels, such as "Baseline" and "Week 2", in time."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from bayes_jmcm.data.columns import fold, label
from bayes_jmcm.errors import DataError, listing

# A hyphen straight after a letter, as in "Visit-1", is left to the wording: it may be no sign.
_NUMBER = re.compile(r"((?:(?<![^\W_])(?<!\.)-)?(?:\d+(?:[.,]\d+)?|(?<![\w.])\.\d+))")
_BASELINE = re.compile(r"(baseline|base|bl|bsl|pre-?dose|randomi[sz]ation)(visit)?")
_REDCAP_ARM = re.compile(r"_arm_\d+$")
_NO_MEANING = re.compile(r"(?<=#)(st|nd|rd|th)\b|(?<=[a-z])s+(?![a-z])|\+(?=#)|[ ._,;:()]")


class UnplacedError(DataError):
    """A label that gives no time. `text` is the label."""

    def __init__(self, text: str) -> None:
        super().__init__(f"{text!r} cannot be placed in time.")
        self.text = text


@dataclass(frozen=True)
class Placement:
    """The time of each label, and a sentence for each choice that the user should check."""

    times: dict[str, float]
    choices: list[str]


def place(labels: Iterable[str]) -> Placement:
    """Each label's time: the one number in which labels of the same wording differ."""
    labels = list(labels)
    baselines = [text for text in labels if is_baseline(text)]
    wordings = {text: _wording(text) for text in labels if text not in baselines}
    if not wordings:
        raise UnplacedError(labels[0])
    digits = {text: _NUMBER.findall(_tidy(text)) for text in wordings}
    _check_one_wording(wordings)
    which = _varying_number(digits)
    times = {text: number_in(text, found[which]) for text, found in digits.items()}

    choices, example = [], next(iter(times))
    if len(digits[example]) > 1:
        choices.append(f"{example!r} is at {label(times[example])}, the one number that varies")
    hyphened = [text for text in times if wordings[text].split("#")[which].endswith("-")]
    if 0 < len(hyphened) < len(times):  # in every label, a hyphen is a separator
        times |= {text: 0 - times[text] for text in hyphened}
        choices += [f"{text!r} is at {label(times[text])}, by its minus sign" for text in hyphened]
    if baselines:
        if 0 in times.values() or len(set(map(_wording, baselines))) > 1:
            raise UnplacedError(baselines[-1])
        times |= dict.fromkeys(baselines, 0.0)
        choices.append(f"{baselines[0]!r} is at 0, and the others are at their numbers")
    return Placement({text: times[text] for text in sorted(labels, key=times.__getitem__)}, choices)


def place_in_order(labels: Iterable[str]) -> Placement:
    """The times 1, 2, 3 and so on, for names whose order the user has given."""
    times = {text: float(position) for position, text in enumerate(labels, start=1)}
    placed = listing(f"{text!r} at {time:g}" for text, time in times.items())
    return Placement(times, [f"they are equally spaced in their order, with {placed}"])


def is_baseline(text: str) -> bool:
    """Whether a label is one of the usual names for time 0."""
    return bool(_BASELINE.fullmatch(_wording(text)))


def number_in(text: str, digits: str) -> float:
    """The time that a visit's label gives by these digits, which may have a decimal comma."""
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", digits):
        raise DataError(
            f"In the visit {text!r}, the comma could be a decimal mark or a thousands separator. "
            f"Write {digits.replace(',', '')} or {digits.replace(',', '.')}."
        )
    return float(digits.replace(",", "."))


def _tidy(text: str) -> str:
    dashes = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", fold(text))
    return _REDCAP_ARM.sub("", dashes.replace("#", ""))


def _wording(text: str) -> str:
    """A label with # for each number, and without punctuation, plurals or ordinals' endings."""
    marked = _NUMBER.sub("#", _tidy(text))
    if re.search("#[-:/]#", marked):
        return ""  # a range, a fraction or a time of day is not one of its numbers
    return _NO_MEANING.sub("", marked)


def _check_one_wording(wordings: dict[str, str]) -> None:
    unsigned = {text: wording.replace("-", "") for text, wording in wordings.items()}
    counts = Counter(wording for wording in unsigned.values() if "#" in wording)
    usual = counts.most_common(1)[0][0] if counts else None
    for text, wording in unsigned.items():
        if wording != usual:
            raise UnplacedError(text)


def _varying_number(digits: dict[str, list[str]]) -> int:
    """Which of its numbers is a label's time, as the day is in "Cycle 1 Day 8"."""
    first, varying = next(iter(digits.values())), set()
    for text, found in digits.items():
        varying |= {which for which, number in enumerate(found) if number != first[which]}
        if len(varying) > 1:
            raise UnplacedError(text)
    if len(first) > 1 and not varying:
        raise UnplacedError(next(iter(digits)))
    return varying.pop() if varying else 0
