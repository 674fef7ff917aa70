"""How well `pe.diagnose` tells learners with a bug from correct ones.

    python baselines/diagnosis.py

Each bug of `planted_bugs.py` is planted in each learner that can have it. A correct learner is
checked several times, with new seeds each time. The checks were designed with `--seed 1000`.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import planted_bugs
import planted_networks

import platoon_env as pe

LEARNERS: dict[str, Callable[..., Any]] = {
    "tabular": planted_bugs.tabular,
    "dqn": planted_networks.dqn,
    "ppo": planted_networks.ppo,
}
MODES = "NextStep", "SameStep"


def stock(task: pe.Task, algorithm: str) -> Any:
    """An algorithm of Stable-Baselines3, with all its defaults."""
    import stable_baselines3

    model = getattr(stable_baselines3, algorithm)("MlpPolicy", task.make_env(), seed=task.seed)
    return model.learn(task.steps)


def correct(name: str, turn: int) -> Any:
    """Our three take turns at the two autoreset modes."""
    if name in LEARNERS:
        return partial(LEARNERS[name], mode=MODES[turn % 2])
    if name == "agents/dqn.py":
        return f"{Path(__file__).parents[1] / name}:train"
    return partial(stock, algorithm=name.removeprefix("sb3-").upper())


def check_bugs(names: list[str], seed: int, workers: int | None) -> None:
    print("| bug | should fail | " + " | ".join(names) + " |")
    print("|---|---|" + "---|" * len(names))
    runs = caught = named = 0
    for bug, (kind, learners, _) in planted_bugs.BUGS.items():
        cells = dict.fromkeys(names, "-")
        for name in (name for name in names if name in learners):
            train = partial(LEARNERS[name], bug=bug, mode=MODES[runs % 2])
            failed = pe.diagnose(train, seeds=[seed, seed + 1], workers=workers).failed
            cells[name] = failed[0] if failed else "not seen"
            runs, caught, named = runs + 1, caught + bool(failed), named + (failed[:1] == [kind])
        print(f"| {bug} | {kind} | {' | '.join(cells.values())} |", flush=True)
    print(f"\nOf {runs} runs, {caught} fail a check, and {named} fail the right one first.\n")


def check_correct(names: list[str], seed: int, repeats: int, workers: int | None) -> None:
    print("| correct learner | passes | most steps needed | seconds each | checks failed |")
    print("|---|---:|---:|---:|---|")
    for name in names:
        started = time.perf_counter()
        found = [
            pe.diagnose(correct(name, i), seeds=[seed + 2 * i, seed + 2 * i + 1], workers=workers)
            for i in range(repeats)
        ]
        seconds = (time.perf_counter() - started) / repeats
        steps = max(check.steps for one in found for check in one.checks)
        failed = ", ".join(check for one in found for check in one.failed) or "-"
        passes = f"{sum(one.passed for one in found)} of {repeats}"
        print(f"| {name} | {passes} | {steps:,} | {seconds:.0f} | {failed} |", flush=True)


def main() -> None:
    known = [*LEARNERS, "agents/dqn.py", "sb3-ppo", "sb3-a2c", "sb3-dqn"]
    parser = argparse.ArgumentParser(description="Measure pe.diagnose.")
    parser.add_argument("--only", choices=["bugs", "correct"], help="one of the two tables")
    parser.add_argument("--learners", nargs="+", choices=known, default=known)
    parser.add_argument("--repeats", type=int, default=3, help="of each correct learner (3)")
    parser.add_argument("--seed", type=int, default=0, help="the first (0)")
    parser.add_argument("--workers", type=int, help="processes (one a core)")
    args = parser.parse_args()
    with_bugs = [name for name in args.learners if name in LEARNERS]
    if args.only != "correct" and with_bugs:
        check_bugs(with_bugs, args.seed, args.workers)
    if args.only != "bugs":
        check_correct(args.learners, args.seed, args.repeats, args.workers)


if __name__ == "__main__":
    main()
