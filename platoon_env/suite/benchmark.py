"""`benchmark`, which runs what a folder lacks, and `load_benchmark`, which reads folders."""

import pickle
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from platoon_env.suite import folder as folders
from platoon_env.suite.chosen import chosen_scenarios
from platoon_env.suite.reference import AGENTS, quick_agents
from platoon_env.suite.results import Results
from platoon_env.suite.roster import Entrant, listed, roster
from platoon_env.suite.scenarios import SUITE_VERSION
from platoon_env.suite.seed_lists import seed_list
from platoon_env.suite.settings import Entry, MismatchError, Settings
from platoon_env.suite.sources import release
from platoon_env.suite.suites import SUITES, TRACKS, best_constant, suite_of
from platoon_env.suite.trial import Key, Record, Trial
from platoon_env.utils import checks
from platoon_env.utils.files import PathLike, as_path
from platoon_env.utils.threads import worker_count

PUBLISHED = {
    f"published-{suite}": Path(__file__).with_name("published") / f"{suite}.zip" for suite in SUITES
}
PUBLISHED["published"] = PUBLISHED["published-classic"]

_read_once = cache(folders.read)  # for the package's own files, which do not change


def benchmark(
    agents: Any = None,
    *,
    suite: str = "classic",
    scenarios: Any = None,
    scenario_file: PathLike | None = None,
    discount: float | None = None,
    horizon: int | None = None,
    seeds: int | Iterable[int] | str = 10,
    network_seeds: int | Iterable[int] | str | None = None,
    tracks: Any = "resets",
    steps: float | None = None,
    timeout: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Run each agent on each scenario with each seed, and grade the runs.

    A grade is exact, unless the policy has memory or noise, when it is marked `estimated`. Each run
    has a new process. An agent that cannot be loaded, raises, crashes or runs out of time is listed
    in the result's `failures`, and the others go on.

    Args:
        agents: A list of agents, or a dict from a label to each. An agent is a reference agent's
            name, a function `train(task)` that returns a policy, or the place of one:
            "module:function" or "path/to/file.py:function". "label=" may go before a string.
        suite: "classic", "drawn" or "corridor". It sets the default scenarios and steps.
        scenarios: A list of scenarios, or a dict from a name to each. A scenario is a name from a
            suite or `scenario_file`, a model or an env, or the place of one, as "module:Class". By
            default they are all of that file's, or else the whole suite.
        scenario_file: A TOML file of your own scenarios.
        discount: The criterion of the scenarios that are given as models, as in `solve`.
        horizon: The same.
        seeds: A count, for the seeds from 0, or the seeds themselves: a list, a range, or text
            such as "100-109".
        network_seeds: For the slow reference agents: how many of `seeds`, or their own seeds.
        tracks: "resets", "online", a list of them, or "all".
        steps: The budget of every run, in place of the suite's own.
        timeout: Seconds for one run, after which it has failed.
        out: A folder, which gets each run as it ends, results.csv and report.html. Runs that it
            already holds are not made again.
        workers: The number of local runs at a time. By default, one for each core.
        scheduler: The address of a Dask scheduler to send the runs to.
        progress: Called with the number of runs done, and the total.

    Returns:
        The `Results`. With `out` they are the whole folder's, earlier calls included.

    Example:
        >>> import platoon_env as pe
        >>> agents = {"one": lambda task: pe.threshold_policy(1), "zero": "always-dispatch"}
        >>> results = pe.benchmark(agents, scenarios="paper-1", seeds=[100])
        >>> [(row["agent"], row["is_optimal"]) for row in results.rows]
        [('one', True), ('zero', False)]
    """
    from platoon_env.suite import runners
    from platoon_env.suite.pool import Pool
    from platoon_env.suite.report import write_outputs

    workers = worker_count("workers", workers)
    chosen_seeds = seed_list("seeds", seeds)
    fewer_seeds = _network_seeds(network_seeds, chosen_seeds)
    defaults = SUITES[checks.choice("suite", suite, SUITES)]
    chosen = chosen_scenarios(scenarios, scenario_file, discount, horizon, defaults)
    if suite == "classic" and suite_of(chosen) is SUITES["drawn"]:  # which exist in no other suite
        defaults = SUITES["drawn"]
    budgets = _budgets(tracks, defaults.steps if steps is None else steps)
    if agents is None:
        agents = quick_agents(chosen)
    if timeout is not None:
        timeout = checks.real("timeout", timeout, 0, 1e9, ends="(]")
    tell = checks.progress(progress)
    path = None if out is None else as_path("out", out)

    def scheduled(entry: Entry) -> Entry:
        is_network = entry.reference and AGENTS[entry.reference].network
        return replace(entry, seeds=fewer_seeds if is_network else chosen_seeds, tracks=[*budgets])

    with ExitStack() as stack:
        pool = stack.enter_context(closing(Pool(workers)))
        entrants = roster(agents, pool, timeout, partial(best_constant, chosen, chosen_seeds))
        entries = {name: scheduled(entrant.entry) for name, entrant in entrants.items()}
        settings = Settings(SUITE_VERSION, budgets, chosen, entries)
        client = stack.enter_context(runners.connected(scheduler))

        records: dict[Key, Record] = {}
        to_run = settings.runs()
        asked = set(to_run)
        if path is not None:
            stack.enter_context(folders.locked(path))
            settings, records, to_run = folders.claim(path, settings)
        total = len(asked.union(to_run))
        tell(total - len(to_run), total)

        trials, unloadable = _trials(to_run, settings, entrants)
        if client is None:
            running = runners.locally(trials, pool, timeout)
        else:
            running = runners.on_cluster(trials, client, timeout)
        with closing(running):
            for done, record in enumerate(chain(unloadable, running), total - len(to_run) + 1):
                if path is not None:
                    folders.write_record(path, record, settings)
                records[folders.key_of(record)] = record
                tell(done, total)

        results = Results(settings, records)
        if path is not None:
            write_outputs(path, results)
    return results


def _trials(
    keys: list[Key], settings: Settings, entrants: dict[str, Entrant]
) -> tuple[list[Trial], list[Record]]:
    """The trials to run, and the failed records of the agents that could not be loaded."""
    trials, unloadable, version = [], [], release()
    code = {name: pickle.dumps(entrant.code) for name, entrant in entrants.items()}
    for key in sorted(keys, key=lambda key: key.seed):  # so that a partial table has every agent
        problem = settings.scenarios[key.scenario].problem_for(key.seed)
        trial = Trial(key, problem, settings.tracks[key.track], code[key.agent], version)
        entrant = entrants[key.agent]
        if entrant.code is None:
            unloadable.append(trial.failed(entrant.error, entrant.traceback))
        else:
            trials.append(trial)
    return trials, unloadable


def _network_seeds(given: Any, seeds: list[int]) -> list[int]:
    """A count takes the first of `seeds`, so that tuning seeds cannot slip into a test."""
    if given is None:
        return seeds
    chosen = seed_list("network_seeds", given)
    is_count = isinstance(given, int | np.integer) or str(given).strip().isdigit()
    if not is_count or seeds == list(range(len(seeds))):
        return chosen
    if len(chosen) > len(seeds):
        allowed = f"a list of seeds, or a count of at most the {len(seeds)} chosen"
        raise ValueError(checks.complaint("network_seeds", allowed, given))
    return seeds[: len(chosen)]


def _budgets(tracks: Any, steps: float) -> dict[str, int]:
    names = [checks.choice("a track", one, TRACKS) for one in listed("tracks", tracks, [*TRACKS])]
    return dict.fromkeys(names, checks.step_count(steps))


def load_benchmark(folder: PathLike | Sequence[PathLike]) -> Results:
    """Read a benchmark's folder, finished or not, or several as one.

    Folders can be merged if each track, scenario and agent that they share is the same in all.
    A run that several hold counts once. A reference agent from another release is kept apart,
    with its folder's name after its own.

    Args:
        folder: A folder, a zip file of one, or a list of these. The reference results that come
            with the package are "published" (the classic suite), "published-drawn" and
            "published-corridor".

    Returns:
        The `Results` of all their runs.

    Example:
        >>> import platoon_env as pe
        >>> pe.load_benchmark("published").leaderboard[0]["agent"]
        'estimate-then-solve'
    """
    several = isinstance(folder, list | tuple)
    places: list[Any] = (
        checks.entries("folder", folder, "one or more folders") if several else [folder]
    )
    settings, records = _read(places[0])
    for place in places[1:]:
        more_settings, more_records = _read(place)
        names = _kept_apart(more_settings, settings, Path(place).absolute().stem)
        agents = {names[name]: entry for name, entry in more_settings.agents.items()}
        try:
            settings = settings.joined(replace(more_settings, agents=agents))
        except MismatchError as error:
            raise ValueError(
                f"{place} cannot be compared with what is before it: {error}"
            ) from None
        for key, record in more_records.items():
            renamed = key._replace(agent=names[key.agent])
            if renamed not in records or records[renamed]["status"] != "ok":
                records[renamed] = record | {"agent": renamed.agent}
    return Results(settings, records)


def _read(place: Any) -> tuple[Settings, dict[Key, Record]]:
    """A folder of the user's comes before published results of that name."""
    path = as_path("folder", place)
    if path.exists() or not str(place).startswith("published"):
        return folders.read(path)
    if str(place) not in PUBLISHED:
        raise FileNotFoundError(f"there is no folder {place}, and ours are {', '.join(PUBLISHED)}")
    settings, records = _read_once(PUBLISHED[str(place)])
    return settings, dict(records)


def _kept_apart(later: Settings, earlier: Settings, label: str) -> dict[str, str]:
    """The name under which each of the later folder's agents joins the earlier ones."""
    names = {}
    for name, entry in later.agents.items():
        other = earlier.agents.get(name, entry)
        another_release = entry.reference and other.reference and entry.code != other.code
        names[name] = f"{name} [{label}]" if another_release else name
    return names
