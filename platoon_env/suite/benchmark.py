"""`benchmark`: check the request, resume or start the folder, and run what is left."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

from platoon_env.suite import folder
from platoon_env.suite.results import Results, Settings
from platoon_env.suite.roster import fingerprint, listed, roster
from platoon_env.suite.scenarios import SUITE_VERSION, Scenario, from_file, real_sites, suite
from platoon_env.suite.trial import Trial
from platoon_env.utils import checks
from platoon_env.utils.files import PathLike, as_path
from platoon_env.utils.threads import worker_count

TRACKS = {"resets": 20_480, "online": 20_480}  # steps, in whole rollouts of SB3's stock PPO


def benchmark(
    agents: Any = None,
    *,
    scenarios: Any = None,
    scenario_file: PathLike | None = None,
    seeds: int = 10,
    network_seeds: int | None = None,
    tracks: Any = "resets",
    steps: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Run each agent on each scenario with seeds 0 to `seeds - 1`, and grade the runs exactly.

    `agents` is a list of reference agents' names and "module:function" strings, or a dict from a
    name to one of those or to a function `train(task)` that returns a policy. `scenarios` names
    some of the suite's or of `scenario_file`'s; by default all of that file's, or else the suite.
    `network_seeds` gives the slow reference agents fewer seeds. `steps` replaces the tracks' own.

    With `out`, each run is saved as it ends, the same call resumes, and the folder gets results.csv
    and report.html. Runs go to `workers` local processes, or to the Dask `scheduler`. An agent that
    raises or crashes is listed in the result's `failures`, and the others go on.
    """
    from platoon_env.suite import runners

    found, workers = roster(agents), worker_count("workers", workers)
    seeds = checks.integer("seeds", seeds, 1, 10_000)
    fewer = (
        seeds
        if network_seeds is None
        else checks.integer("network_seeds", network_seeds, 1, 10_000)
    )
    budget = None if steps is None else checks.step_count(steps)
    names = [checks.choice("a track", one, TRACKS) for one in listed("tracks", tracks, [*TRACKS])]
    settings = Settings(
        SUITE_VERSION,
        {track: budget or TRACKS[track] for track in names},
        _scenarios(scenarios, scenario_file),
        {
            name: {
                "code": fingerprint(agent),
                "seeds": fewer if agent.network else seeds,
                "about": agent.about,
                "knows": agent.knows,
            }
            for name, agent in found.items()
        },
    )
    if progress is not None and not callable(progress):
        raise TypeError(checks.complaint("progress", "a function of (done, total)", progress))
    path, keys = None if out is None else as_path("out", out), settings.runs()
    code = {name: runners.packed(name, one.train, bool(scheduler)) for name, one in found.items()}

    with runners.connected(scheduler) as client:
        records = {} if path is None else folder.claim(path, settings)
        trials = [
            Trial(
                key,
                settings.scenarios[key.scenario].problem,
                settings.tracks[key.track],
                code[key.agent],
            )
            for key in sorted(keys, key=lambda key: key.seed)  # a partial table has every agent
            if key not in records
        ]
        tell = progress or (lambda done, total: None)
        tell(len(records), len(keys))
        running = runners.on_cluster(trials, client) if client else runners.locally(trials, workers)
        with closing(running):
            for record in running:
                if path is not None:
                    folder.write_record(path, record)
                records[folder.key_of(record)] = record
                tell(len(records), len(keys))
    results = Results(settings, records)
    if path is not None:
        folder.write_outputs(path, results)
    return results


def _scenarios(names: Any, file: PathLike | None) -> dict[str, Scenario]:
    own = from_file(file)
    if names is None:
        return own or suite()
    known = suite() | real_sites() | own
    chosen = listed("scenarios", names, list(suite() | own))
    return {
        name: known[name] for name in (checks.choice("a scenario", one, known) for one in chosen)
    }
