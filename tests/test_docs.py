"""The examples in the README and the docs run, and the reference lists every public name."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_jmcm as bj

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[page])


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "python")))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    assert "bj" in names


def test_command_examples_run(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "\n".join(blocks("cli.md", "bash"))
    subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
    )
    assert (tmp_path / "results/report.html").exists()


def test_the_reference_lists_the_public_names():
    listed = re.findall(r"(?m)^::: bayes_jmcm\.(\w+)$", PAGES["api.md"])
    assert sorted(listed) == sorted(bj.__all__)


def test_the_readme_the_index_and_the_navigation_list_every_page():
    pages = set(PAGES) - {"README.md"}
    navigation = re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    assert sorted(navigation) == sorted(pages)
    assert set(re.findall(r"\(([\w-]+\.md)", PAGES["index.md"])) == pages - {"index.md"}
    in_table = re.findall(r"(?m)^\| \[[^]]+\]\(docs/([\w-]+\.md)\)", PAGES["README.md"])
    assert in_table == [page for page in navigation if page not in ("index.md", "api.md")]


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\(([^)#]+)", PAGES["README.md"])
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
