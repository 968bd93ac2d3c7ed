"""Every callable in the reference documents its arguments and its result, and has an example."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

REFERENCE = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")


def public_callables():
    """Each entry of the reference, and the methods that its filters do not hide."""
    for path, options in re.findall(r"(?m)^::: (\S+)\n((?: .*\n)*)", REFERENCE):
        entry, name = pkgutil.resolve_name(path), path.split(".")[-1]
        yield pytest.param(entry, id=name)
        hidden = ["^_", *re.findall(r'"!(.*?)"', options)]
        for member, method in inspect.getmembers(entry, inspect.isroutine):
            is_ours = (getattr(method, "__module__", None) or "").startswith("bayes_jmcm")
            if is_ours and not any(re.search(pattern, member) for pattern in hidden):
                yield pytest.param(method, id=f"{name}.{member}")


def section(documented, title):
    found = re.search(
        rf"(?ms)^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(documented) or ""
    )
    return found[1] if found else ""


def undocumented_arguments(public):
    text = section(public, "Parameters")
    if inspect.isclass(public):
        if issubclass(public, Exception):
            return []
        # Users do not build results themselves, so a result's fields are listed as attributes.
        text += "\n".join(section(parent, "Attributes") for parent in public.__mro__)
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\S.*)\n {4}\S", text)))
    arguments = [name for name in inspect.signature(public).parameters if name[0] != "_"]
    return [name for name in arguments if name not in ("self", *described)]


@pytest.mark.parametrize("public", list(public_callables()))
def test_the_docstring_is_whole(public):
    assert undocumented_arguments(public) == []
    if not inspect.isclass(public) and inspect.signature(public).return_annotation is not None:
        assert section(public, "Returns")
    assert ">>>" in section(public, "Examples")
