"""The manual's code blocks run, and its links and names are real."""

import csv
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from extensions.generated import filled_in
from programs import run_file
from scipy.stats import trim_mean
from support import ROOT, code_blocks, posix_only, run

import platoon_env as pe
from platoon_env.cli import parser_for
from platoon_env.utils.text import percent

pytestmark = pytest.mark.slow

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "baselines/results/README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?")
# A comment beside a print promises its numbers, so the print's own output is marked.
COMMENTED_PRINT = re.compile(r"^( *)(print\(.*\))  # (.*)$", re.M)
MARKED_PRINT = r'\1print("""<promise>\3 """); \2; print("</promise>")'


def text_of(page):
    return filled_in(page.read_text("utf-8"))


def programs(page):
    """A page's Python is one program, except among the recipes, which each stand alone."""
    blocks = code_blocks(text_of(page))
    return blocks if page.stem == "clients" else ["\n".join(blocks)] * bool(blocks)


@pytest.fixture
def in_a_clean_folder(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MINARI_DATASETS_PATH": str(tmp_path / "minari")}
    return {"cwd": tmp_path, "env": env}


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{page.parent.name}-{page.stem}-{i}")
        for page in PAGES
        for i, code in enumerate(programs(page))
    ],
)
def test_python_blocks(code, tmp_path, in_a_clean_folder):
    (tmp_path / "example.py").write_text(COMMENTED_PRINT.sub(MARKED_PRINT, code))
    printed = run_file("example.py", **in_a_clean_folder)
    for promised in re.findall(r"^print\(.*\n# (.*)", code, re.M):
        assert promised in printed
    for comment, output in re.findall(r"<promise>(.*?)\n(.*?)</promise>", printed, re.S):
        assert not broken_promises(comment, output)
    if "RecordVideo" in code:
        assert (tmp_path / "videos/rl-video-episode-0.mp4").stat().st_size > 10_000


def test_the_quick_start_shows_the_real_grade_and_explains_its_lines(capsys):
    page = ROOT / "docs/index.md"
    exec(code_blocks(page)[-1], {"pe": pe})
    (shown,) = code_blocks(page, "text")
    assert capsys.readouterr().out == shown
    for label in re.findall(r"^  (\S.*?)  ", shown, re.M):
        assert label.endswith("cost") or f"\n| {label} | " in page.read_text("utf-8")


def test_the_manual_is_short():
    manual = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    assert sum(len(page.read_text("utf-8").split()) for page in manual) <= 13_500


def broken_promises(comment, output):
    """The numbers in a comment that nothing in the output rounds to."""
    found = [float(number.replace(",", "")) for number in NUMBER.findall(output)]
    broken = []
    for text in NUMBER.findall(comment):
        promised, digits = float(text.replace(",", "")), len(text.partition(".")[2])
        if not any(round(number, digits) == promised for number in found):
            broken.append(text)
    return broken


def test_a_broken_promise_would_be_found():
    assert broken_promises("threshold 4, at 0.7706 a slot", "cost 0.77062 threshold 4") == []
    assert broken_promises("threshold 5, at 0.7707 a slot", "0.77062 4") == ["5", "0.7707"]


def test_the_benchmarks_figures_are_those_of_the_results_files():
    def iqm_of(suite, agent, track="resets"):
        with (ROOT / f"baselines/results/{suite}/results.csv").open(encoding="utf-8-sig") as file:
            runs = [r for r in csv.DictReader(file) if (r["track"], r["agent"]) == (track, agent)]
        runs = [run for run in runs if suite != "classic" or int(run["seed"]) < 5]  # all have these
        gaps = [float(run["gap"]) * (run["is_optimal"] != "True") for run in runs]
        return percent(trim_mean(gaps, 0.25)) if gaps else "-"

    page = (ROOT / "docs/figures.md").read_text("utf-8")
    table = page.partition("| Agent | `drawn`")[2].partition("\n\n")[0].splitlines()[2:]
    board = pe.load_benchmark("published-drawn").select(tracks="resets").leaderboard
    earlier = {entry["agent"]: percent(entry["earlier"][10_240]["iqm_gap"]) for entry in board}
    agents = [re.search("`(.*?)`", line)[1] for line in table]
    assert {"psrl", "ppo", "q-learning", "best-constant", "estimate-then-solve"} <= set(agents)
    for line, agent in zip(table, agents, strict=True):
        drawn = [earlier.get(agent, "-"), iqm_of("drawn", agent), iqm_of("drawn", agent, "online")]
        others = [iqm_of(suite, agent) for suite in ("corridor", "literature", "classic")]
        assert line.endswith(f" | {' | '.join(drawn + others)} |")

    readme = (ROOT / "README.md").read_text("utf-8")
    for agent in ("ppo", "ppo-unshared", "dqn-normalized", "best-constant"):
        assert f" {iqm_of('drawn', agent)} for " in readme
    either = re.search(
        r"each station, has an IQM gap of (\S+)", str(pe.load_benchmark("published-drawn"))
    )
    assert f" {either[1]} for " in readme and either[1] in page


def test_the_readmes_learning_figures_are_those_of_the_figures_page():
    page = (ROOT / "docs/figures.md").read_text("utf-8")
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    for agent in ("q-learning", "ppo"):
        assert re.search(rf"\| paper \| {agent} \| (\d+ of \d+)", page)[1] in readme
    for agent in ("q-learning", "ppo", "ppo-unshared"):
        assert re.search(rf"\| hard \| {agent} \|.* (\S+%) \|\n", page)[1] in readme


def test_the_estimators_in_the_figures_approach_the_true_values(tmp_path):
    printed = run_file("docs/make_truth_figures.py", tmp_path, cwd=ROOT)
    percent_off, degrees, sampling_off = (
        float(number) for number in re.findall(r"([\d.]+)(?:%| degrees) off", printed)
    )
    assert percent_off < 5 and degrees < 10 and sampling_off < 2


def test_the_release_has_one_version():
    assert f"\nversion: {pe.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {pe.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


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
        line
        for page in PAGES
        for block in code_blocks(page, "sh")
        for line in block.replace("\\\n", "").split("\n")
    ]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("platoon ")
    ]
    assert [parser_for(words).parse_args(words).command for words in commands].count(
        "benchmark"
    ) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    link = r'\]\((?!http)([^)# ]*)#?([^) ]*)(?: ".*")?\)'
    for file, anchor in re.findall(link, page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(target), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
