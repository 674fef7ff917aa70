"""An edit to an agent changes its fingerprint, and nothing else does."""

import os
import shutil
import sys
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from support import ROOT, run

import platoon_env as pe
from platoon_env.suite import sources
from platoon_env.suite.pool import Pool
from platoon_env.suite.roster import roster

AGENT = """
import enum, types
import numpy as np
import platoon_env as pe

class Base:
    def inherited(self): return 11
class Mode(enum.Enum):
    FAST = 12
class Learner(Base):
    __slots__ = ()
    @staticmethod
    def static(): return 13
    @property
    def value(self): return 14

CONFIG = types.SimpleNamespace(rate=15, kinds={"a", "b", "c", "d"})
TABLE = np.array([16])
SCALAR = np.float32(17)
LEARNER = Learner()

def train(task, default=18):
    if task.track in {"resets", "online", "other"}:
        parts = LEARNER.inherited(), LEARNER.static(), LEARNER.value, Mode.FAST.value
        return pe.threshold_policy(int(sum(parts) + CONFIG.rate + TABLE[0] + SCALAR + default + 19))
"""
EDITS = [str(number) for number in range(11, 20)]


@pytest.fixture(scope="module")
def pool():
    with closing(Pool(1)) as pool:
        yield pool


def entry_of(agent, pool=None):
    (entrant,) = roster([agent], pool, None, None).values()
    return entrant.entry


def as_in_a_notebook(text, cell="cell"):
    namespace = {"__name__": "__main__"}
    exec(compile(text, cell, "exec"), namespace)
    return namespace["train"]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_seen(edit, pool, tmp_path):
    edited = AGENT.replace(edit, "99")
    assert entry_of(as_in_a_notebook(AGENT)).code != entry_of(as_in_a_notebook(edited)).code
    file, codes = tmp_path / "edited.py", []
    for text in (AGENT, edited):
        file.write_text(text)
        codes.append(entry_of(f"{file}:train", pool).code)
    assert codes[0] != codes[1]


def test_an_edit_to_a_module_that_the_agent_imports_is_seen(pool, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_parts").mkdir()
    (tmp_path / "own_parts" / "near.py").write_text("from . import far")
    text = "def train(task):\n    from own_parts import near"
    (tmp_path / "importer.py").write_text(text)
    codes = []
    for rate in (1, 2):
        (tmp_path / "own_parts" / "far.py").write_text(f"RATE = {rate}")
        codes.append(entry_of(f"{tmp_path / 'importer.py'}:train", pool).code)
        codes.append(entry_of(as_in_a_notebook(text)).code)
    assert len(set(codes)) == 4


def test_a_value_that_the_module_reads_from_elsewhere_is_seen(pool, tmp_path):
    (tmp_path / "config.py").write_text(f"RATE = open({str(tmp_path / 'rate.txt')!r}).read()")
    (tmp_path / "reader.py").write_text("import config, random\nX = random.random()\ntrain = id")
    codes = []
    for rate in "121":
        (tmp_path / "rate.txt").write_text(rate)
        codes.append(entry_of(f"{tmp_path / 'reader.py'}:train", pool).code)
    assert codes[0] == codes[2] != codes[1]


def test_a_moved_file_with_other_line_ends_is_the_same_agent(pool, tmp_path):
    codes = set()
    for folder, ending in (("here", "\n"), ("there", "\r\n")):
        file = tmp_path / folder / "moved.py"
        file.parent.mkdir()
        file.write_text(AGENT, newline=ending)
        codes.add(entry_of(f"{file}:train", pool).code)
    assert len(codes) == 1


def test_a_script_is_the_same_agent_in_another_session(tmp_path):
    ending = "from platoon_env.suite.roster import roster\n"
    ending += "print(roster(train, None, None, None)['train'].entry.code)"
    (tmp_path / "script.py").write_text("# moved down a line\n" + AGENT + ending)
    printed = run(sys.executable, tmp_path / "script.py", env=os.environ | {"PYTHONHASHSEED": "1"})
    train = as_in_a_notebook(AGENT)
    assert printed.strip() == entry_of(train).code == entry_of(train).code


def test_a_changed_recipe_or_version_is_another_release(tmp_path, monkeypatch):
    before = entry_of("q-learning").code
    shutil.copytree(
        ROOT / "platoon_env", tmp_path / "copy", ignore=shutil.ignore_patterns("*.*[ci]")
    )
    monkeypatch.setattr(sources, "__file__", str(tmp_path / "copy" / "suite" / "sources.py"))
    (tmp_path / "copy" / "suite" / "tables.py").write_text("# only shows results")
    assert entry_of("q-learning").code == before
    with monkeypatch.context() as patch:
        patch.setattr(sources, "__version__", "99")
        assert entry_of("q-learning").code != before
    (tmp_path / "copy" / "agents" / "recipes.py").write_text("# another recipe")
    assert entry_of("q-learning").code != before


def test_an_edit_during_a_benchmark_does_not_reach_its_runs(tmp_path):
    file = tmp_path / "busy.py"
    text = "import platoon_env as pe\ndef train(task): return pe.threshold_policy({})"
    file.write_text(text.format(1))
    results = pe.benchmark(
        f"{file}:train",
        scenarios="paper-1",
        seeds=2,
        workers=1,
        progress=lambda done, total: file.write_text(text.format(22)),
    )
    assert [row["threshold"] for row in results.rows] == [1, 1]


@pytest.mark.parametrize("agent", ["none.py:train", "no/file.py:train", "..x:train", ":train"])
def test_a_place_that_does_not_exist_is_refused_at_once(agent):
    with pytest.raises(ValueError, match="there is no"):
        roster(["random", agent], None, None, None)


def test_a_sweep_is_named_and_described_by_its_settings():
    def train(size, task, rate=0.0, start=None):
        """Mine."""

    @dataclass
    class Learner:
        rate: float

        def __call__(self, task):
            pass

    agents = [partial(train, 8, rate=np.float64(0.5)), partial(train, 8, rate=1), Learner(0.1)]
    found = {name: one.entry for name, one in roster(agents, None, None, None).items()}
    assert list(found) == ["train(size=8, rate=0.5)", "train(size=8, rate=1)", "Learner(rate=0.1)"]
    first, second, _ = found.values()
    assert (first.about, first.settings) == ("Mine.", {"size": 8, "rate": 0.5})
    assert first.code != second.code
    long_arrays = [np.zeros(5000), np.zeros(5000)]
    long_arrays[1][2500] = 1  # which their text does not show
    assert len({entry_of(partial(train, 8, start=one)).code for one in long_arrays}) == 2
