"""The lessons as pages. A page has no kernel, so fixed pictures stand in for the sliders."""

import re
from pathlib import Path
from typing import Any

import nbformat

import platoon_env.lessons

SOURCE = Path(platoon_env.lessons.__file__).parent
JUPYTER_ADVICE = "*Click a cell"  # how the last paragraph of each lesson's first cell begins

# By lesson and picture, the sliders' positions that its text speaks of. Other sliders stay put.
POSITIONS: dict[int, dict[str, list[dict[str, float]]]] = {
    1: {
        "one_slot": [{}, {"action": 1}, {"action": 1, "platoon": 1}],
        "a_shift": [{"m": 0}, {"m": 2}, {"m": 6}, {"m": 2, "seed": 1}],
    },
    2: {
        "chain": [{}, {"p": 0.65, "q": 0.45}, {"p": 0.5, "q": 0.5}],
        "threshold_costs": [{}, {"m": 1}, {"m": 7}, {"kappa": 40}, {"p": 0.6}],
        "simulation": [{}, {"slots": 1_000_000}],
    },
    3: {
        "value_iteration": [{"sweeps": sweeps} for sweeps in (1, 20, 30, 1000)],
        "policy_iteration": [{"iteration": iteration} for iteration in (1, 2, 3, 4)],
    },
    4: {
        "discounting": [{"discount": b} for b in (0.95, 0.955, 0.96, 0.97, 0.98, 0.99, 0.999)],
        "closing_time": [{}, {"kappa": 10}, {"horizon": 120}],
    },
    5: {
        "estimates": [{"steps": steps} for steps in (100, 1000, 10_000, 1_000_000)],
        "learning_curves": [{"learners": 5}],
        "exploration": [{"epsilon": epsilon} for epsilon in (0, 0.3, 1)],
        "hidden_trap": [{"trap": 3}, {"trap": 10}],
        "exploring_starts": [{"longest_start": 12}, {"longest_start": 0}],
    },
    6: {
        "sampled_gradient": [{"episodes": episodes} for episodes in (10, 100, 1000)],
        "baseline": [{}],
        "learners": [{"step_size": step_size} for step_size in (0.001, 0.03, 1)],
        "clipping": [{"passes": passes} for passes in (1, 10, 300)],
    },
    7: {
        "wrong_model": [{"believed": believed} for believed in (0.05, 0.2, 0.4, 0.8)],
        "table_size": [{"stations": 7}, {"stations": 9}],
        "learning_the_corridor": [{"stations": 3}],
    },
}

NOTE = """\
```{{note}}
{{download}}`Download this notebook <../../platoon_env/lessons/{name}>` to move its sliders and do
its exercises. It needs [the `lessons` extra](../teaching.md). On this page, each picture is shown
at the positions that the text speaks of.
```"""

HIDDEN_CELL = """\
from IPython.display import HTML
import platoon_env.lessons
from platoon_env.lessons.figures import lesson{number} as figures

for name, positions in {positions}.items():
    pictures = HTML(getattr(figures, name).pictures_at(positions))
    setattr(figures, name, lambda pictures=pictures: pictures)

def one_frame(station, horizon):
    env = station.make_env(horizon=horizon, render_mode="ansi")
    env.reset(options={{"state": (2, 1, 0)}})
    print(f"{{env.render()}}\\nIn the notebook, you play here with buttons.")

platoon_env.lessons.play = one_frame
"""


def as_page(path: Path) -> Any:
    notebook, number = nbformat.read(path, as_version=4), int(path.name[0])
    opening = notebook.cells[0]
    opening.source = opening.source.partition(JUPYTER_ADVICE)[0] + NOTE.format(name=path.name)
    for cell in notebook.cells:
        cell.source = cell.source.replace("](dp.py)", "](../solver.md)")
        if cell.cell_type == "code" and re.search(r'^check\("', cell.source, re.M):
            cell.metadata["tags"] = ["remove-output"]  # which would say "not answered yet"
    source = HIDDEN_CELL.format(number=number, positions=POSITIONS[number])
    hidden = {"id": "without-widgets", "metadata": {"tags": ["remove-cell"]}}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(source, **hidden))
    return notebook


def write_pages(app: Any, _config: Any) -> None:
    folder = Path(app.srcdir) / "lessons"
    folder.mkdir(exist_ok=True)
    for path in SOURCE.glob("*.ipynb"):
        nbformat.write(as_page(path), folder / path.name)


def setup(app: Any) -> None:
    app.connect("config-inited", write_pages)
