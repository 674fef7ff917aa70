"""What several test files use."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import strategies as st

import platoon_env as pe

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
REFERENCE = json.loads((FIXTURES / "reference.json").read_text())  # computed without this project
ENV_IDS = [f"Platoon{name}-v0" for name in ("Station", "FiniteHorizon", "Batch", "RushHour")]
OBS_TYPES = ["state", "index", "features"]
PLATOON = [sys.executable, "-m", "platoon_env"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals or terminals")

rates = st.integers(2, 98).map(lambda n: n / 100)
kappas = st.integers(0, 400).map(lambda n: n / 4)
plain_stations = st.builds(pe.Station, rates, rates, kappas, st.integers(1, 12))


@st.composite
def batch_stations(draw):
    kappa = draw(kappas)
    parts = draw(st.lists(st.tuples(st.integers(1, 4), rates, rates), min_size=1, max_size=3))
    total = sum(weight for _, _, weight in parts)
    offers = [(seats, fee * kappa, weight / total) for seats, fee, weight in parts]
    return pe.BatchStation(draw(rates), draw(rates), kappa, offers, draw(st.integers(1, 6)))


@st.composite
def rush_hours(draw):
    rate = st.sampled_from([0, 0.25, 0.5, 0.875, 1])
    p = draw(st.lists(rate, min_size=1, max_size=3).filter(lambda p: 0 < sum(p) < len(p)))
    q = draw(st.lists(rate, min_size=len(p), max_size=len(p)))
    return pe.RushHourStation(p, q, draw(kappas), draw(st.integers(1, 2)), draw(st.integers(1, 4)))


stations = plain_stations | batch_stations() | rush_hours()


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=1e-13)


def station_of(case, **more):
    return pe.Station(case["p"], case["q"], case["kappa"], **more)


def run(*command, **options):
    """Run a program that must succeed, and return its output."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


def code_blocks(page, language="python"):
    """Of a Markdown file, or of its text."""
    text = page if isinstance(page, str) else page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def executed(notebook):
    """A notebook's text after running it, with the widgets' output in their cells."""
    import nbclient
    import nbformat

    client = nbclient.NotebookClient(notebook, timeout=300)
    client.comm_open_handlers.clear()  # acting as a widget's front end can stall the kernel
    return nbformat.writes(client.execute())


@contextmanager
def browser_page():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        assert not os.environ.get("REQUIRE_CHROMIUM"), "Chromium is required here, and missing"
        pytest.skip("needs Chromium on PATH; on Debian: apt-get install chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=found, args=quiet)
        page = browser.new_page(viewport={"width": 1280, "height": 1400})
        page.set_default_timeout(120_000)
        yield page
        browser.close()
