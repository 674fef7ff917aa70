"""The manual's code blocks run, and its links and names are real."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, code_blocks, posix_only, run

from platoon_env.cli import parser_for

PAGES = [
    ROOT / "README.md",
    ROOT / "baselines/results/README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def programs(page):
    """A page's Python is one program, except among the recipes, which each stand alone."""
    blocks = code_blocks(page)
    return blocks if page.stem == "clients" else ["\n".join(blocks)] * bool(blocks)


@pytest.fixture
def in_a_clean_folder(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MINARI_DATASETS_PATH": str(tmp_path / "minari")}
    return {"cwd": tmp_path, "env": env}


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{page.stem}-{i}")
        for page in PAGES
        for i, code in enumerate(programs(page))
    ],
)
def test_python_blocks(code, tmp_path, in_a_clean_folder):
    (tmp_path / "example.py").write_text(code)
    printed = run(sys.executable, "example.py", **in_a_clean_folder)
    for promised in re.findall(r"^print\(.*\n# (.*)", code, re.M):
        assert promised in printed


@posix_only
@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_blocks(page, "bash")], ids=lambda page: page.stem
)
def test_bash_blocks(page, tmp_path, in_a_clean_folder):
    shutil.copytree(
        ROOT / "baselines", tmp_path / "baselines", ignore=shutil.ignore_patterns("results")
    )
    for block in code_blocks(page, "(?:python|toml)"):
        if named := re.match(r"# (\w+\.\w+)\n", block):
            (tmp_path / named[1]).write_text(block)
    assert run("bash", "-ec", "".join(code_blocks(page, "bash")), **in_a_clean_folder)


def test_long_commands_have_real_flags():
    lines = [
        line for page in PAGES for block in code_blocks(page, "sh") for line in block.split("\n")
    ]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("platoon ")
    ]
    assert [parser_for(words).parse_args(words).command for words in commands].count(
        "benchmark"
    ) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / file).exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", (page.parent / file).read_text("utf-8"), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
