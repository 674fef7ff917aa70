"""`benchmark`, which runs what a folder lacks, and `load_benchmark`, which reads folders."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

from platoon_env.storage.files import PathLike, as_path
from platoon_env.suite.agents.reference import AGENTS, quick_agents
from platoon_env.suite.names import check_distinct, listed
from platoon_env.suite.results import Results
from platoon_env.suite.running.trial import Trial
from platoon_env.suite.scenarios.chosen import budget_of, chosen_scenarios
from platoon_env.suite.scenarios.named import SUITE_VERSION
from platoon_env.suite.scenarios.suites import DEFAULT_SUITE, SUITES, TRACKS, Suite, best_constant
from platoon_env.suite.seed_lists import network_seed_list, seed_list
from platoon_env.suite.store import folder as folders
from platoon_env.suite.store.records import Key, Record, failure, key_of
from platoon_env.suite.store.resuming import claim
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import Entry, MismatchError, Settings
from platoon_env.utils import checks
from platoon_env.utils.threads import worker_count

PUBLISHED = {
    f"published-{suite}": Path(__file__).with_name("published") / f"{suite}.zip" for suite in SUITES
}
PUBLISHED["published"] = PUBLISHED["published-classic"]

_read_once = cache(folders.read)  # for the package's own files, which do not change


def benchmark(
    agents: Any = None,
    *,
    suite: str | None = None,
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
    resume: bool = False,
    rerun: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> Results:
    """Run each agent on each scenario with each seed, and grade the runs.

    A grade is exact, unless the policy has memory or noise, when it is marked `estimated`. Each run
    has a new process. An agent that cannot be loaded, raises, crashes or runs out of time is listed
    in the result's `failures`, and the others go on.

    Each run starts with Python's, NumPy's and (if you import it) torch's generators seeded. It uses
    a copy of your modules, so you may edit them meanwhile. It is no sandbox against an agent that
    reads private attributes. The arguments of a `functools.partial`, or the fields of a callable
    dataclass, are recorded as the agent's settings.

    A folder is locked until the call ends. It keeps the suite that it was made with, and refuses
    other settings under one label, a changed scenario or budget, and a changed version of one of
    our agents. A folder whose files have version 1 opens and merges, but cannot be added to. The
    file results.csv has no timings, so the same call gives the same file.

    Args:
        agents: A list of agents, or a dict from a label to each. An agent is a reference agent's
            name, a function `train(task)` that returns a policy or `policy, env`, or the place of
            one: "module:function" or "path/to/file.py:function". "label=" may go before a string.
        suite: "drawn", "corridor", "literature" or "classic". It sets the default scenarios, and
            the steps of your own. By default it is that of the folder `out`, or else "drawn".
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
        steps: The budget of every run, in place of that of its scenario's suite. Scenarios of two
            suites need it. Your own get the budget of `suite`, or of any of ours beside them.
        timeout: Seconds for one run, after which it has failed.
        out: A folder, which gets each run as it ends, results.csv and report.html. Runs that it
            already holds are not made again. If any are of your own agents or models, the call
            stops unless you pass one of the next two.
        resume: Keep those runs: you say that their code has not changed.
        rerun: Make those runs again. The old ones move to the folder's `superseded`.
        workers: The number of local runs at a time. By default, one for each core.
        scheduler: The address of a Dask scheduler to send the runs to.
        progress: Called with the number of runs done, and the total.
        arguments: The constructor's arguments for scenarios that are given as "module:Class".

    Returns:
        The `Results`. With `out` they are the whole folder's, earlier calls included.

    Example:
        >>> import platoon_env as pe
        >>> agents = {"one": lambda task: pe.threshold_policy(1), "zero": "always-dispatch"}
        >>> results = pe.benchmark(agents, scenarios="paper-1", seeds=[100])
        >>> [(row["agent"], row["is_optimal"]) for row in results.rows]
        [('one', True), ('zero', False)]
    """
    from platoon_env.suite.agents.roster import roster
    from platoon_env.suite.report.page import write_outputs
    from platoon_env.suite.running import runners
    from platoon_env.suite.running.pool import Pool

    workers = worker_count("workers", workers)
    if checks.flag("resume", resume) & checks.flag("rerun", rerun):
        raise ValueError("resume keeps the old runs and rerun replaces them: pass only one")
    chosen_seeds = seed_list("seeds", seeds)
    fewer_seeds = network_seed_list(network_seeds, chosen_seeds)
    path = None if out is None else as_path("out", out)
    defaults = _suite_in(path) if suite is None else SUITES[checks.choice("suite", suite, SUITES)]
    criterion = discount, horizon
    chosen = chosen_scenarios(scenarios, scenario_file, criterion, dict(arguments or {}), defaults)
    budget = budget_of(chosen, defaults) if steps is None else checks.step_count(steps)
    names = [checks.choice("a track", one, TRACKS) for one in listed("tracks", tracks, [*TRACKS])]
    budgets = dict.fromkeys(names, budget)
    if agents is None:
        agents = quick_agents(chosen)
    if timeout is not None:
        timeout = checks.real("timeout", timeout, 0, 1e9, ends="(]")
    tell = checks.progress(progress)

    def scheduled(entry: Entry) -> Entry:
        is_network = entry.reference and AGENTS[entry.reference].network
        return replace(entry, seeds=fewer_seeds if is_network else chosen_seeds, tracks=[*budgets])

    with ExitStack() as stack:
        pool = stack.enter_context(closing(Pool(workers)))
        entrants = roster(agents, pool, timeout, partial(best_constant, chosen, chosen_seeds))
        entries = {name: scheduled(entrant.entry) for name, entrant in entrants.items()}
        check_distinct(entries)
        check_distinct(chosen)
        asked = Settings(SUITE_VERSION, budgets, chosen, entries)
        client = stack.enter_context(runners.connected(scheduler))

        runs = Runs(asked, {})
        if path is not None:
            stack.enter_context(folders.locked(path))
            unloadable = {name for name, entrant in entrants.items() if entrant.code is None}
            runs = claim(path, asked, unloadable, resume, rerun)
        due = sorted(asked.runs(), key=lambda key: key.seed)  # so a partial table has every agent
        missing = [key for key in due if runs.records.get(key, {}).get("status") != "ok"]
        tell(len(due) - len(missing), len(due))

        trials, failures = _trials(missing, asked, entrants)
        if client is None:
            running = runners.locally(trials, pool, timeout)
        else:
            running = runners.on_cluster(trials, client, timeout)
        with closing(running):
            for done, record in enumerate(chain(failures, running), len(due) - len(missing) + 1):
                if path is not None:
                    record["file"] = folders.write_record(path, record, asked)
                own_settings = entries[record["agent"]].settings
                runs.records[key_of(record)] = record | {"settings": own_settings}
                tell(done, len(due))
        if path is not None:
            write_outputs(path, runs)
    return Results(runs)


def _suite_in(folder: Path | None) -> Suite:
    """The one that a folder was made with, as its scenarios show, or else its budget."""
    held = folders.contents(folder).settings if folder else None
    if held is None:
        return SUITES[DEFAULT_SUITE]
    by_scenario = [one for one in SUITES.values() if one.scenarios.keys() & held.scenarios.keys()]
    by_budget = [one for one in SUITES.values() if one.steps in held.tracks.values()]
    return [*by_scenario, *by_budget, SUITES[DEFAULT_SUITE]][0]


def _trials(
    keys: list[Key], settings: Settings, entrants: dict[str, Any]
) -> tuple[list[Trial], list[Record]]:
    """The trials to run, and the failed records of the agents that could not be loaded."""
    trials, failures = [], []
    for key in keys:
        entrant, scenario = entrants[key.agent], settings.scenarios[key.scenario]
        if entrant.code is None:
            failures.append(failure(key, entrant.error, entrant.traceback))
        else:
            problem = scenario.problem_for(key.seed)
            trials.append(Trial(key, problem, settings.tracks[key.track], entrant.code))
    return trials, failures


def load_benchmark(folder: PathLike | Sequence[PathLike]) -> Results:
    """Read a benchmark's folder, finished or not, or several as one.

    Folders can be merged if each budget and scenario that they share is the same in all. A run
    that several hold counts once. An agent is kept apart, with its folder's name after its own, if
    another has its label: one with other code or settings, or whose run ended differently.

    Args:
        folder: A folder, a zip file of one, or a list of these. The reference results that come
            with the package are "published-drawn", "published-corridor", "published-literature"
            and "published-classic", which is also "published".

    Returns:
        The `Results` of all their runs.

    Example:
        >>> import platoon_env as pe
        >>> pe.load_benchmark("published").leaderboard[0]["agent"]
        'estimate-then-solve'
    """
    given = folder if isinstance(folder, list | tuple) else [folder]
    places = checks.entries("folder", given, "one or more folders")
    runs = _read(places[0])
    for place in places[1:]:
        try:
            runs = runs.merged(_read(place), label=Path(place).absolute().stem)
        except MismatchError as error:
            raise ValueError(f"{place} cannot be merged with what is before it: {error}") from None
    return Results(runs)


def _read(place: Any) -> Runs:
    """A folder of the user's comes before published results of that name."""
    path = as_path("folder", place)
    if path.exists() or not str(place).startswith("published"):
        return folders.read(path)
    if str(place) not in PUBLISHED:
        raise FileNotFoundError(f"there is no folder {place}, and ours are {', '.join(PUBLISHED)}")
    return _read_once(PUBLISHED[str(place)])
