"""The checks, from the most basic. In each, one kind of bug flips the best action.

The right action is best at any discount from 0.9 to 1, and every episode ends. Each model is also
shaped so that the bugs of the checks after it leave its answer alone. So if a learner has one of
these bugs, the first check that fails usually names it.
"""

from typing import NamedTuple

from platoon_env.diagnosis.probe import END, Chances, Choice, Only, Places


class Design(NamedTuple):
    name: str
    asks: str
    rests_on: tuple[str, ...]  # the checks that must pass first
    places: Places
    starts: Chances
    advice: str
    time_limit: int | None = None


def _or_end(*places: str) -> Chances:
    """Any of these places, unless the episode ends, as it does one time in four."""
    return dict.fromkeys(places, 0.75 / len(places)) | {END: 0.25}


# In the first three, a right action pays at once and again a step later. So it is still the best if
# each reward is credited to the step before or after its own.
REWARD = Design(
    "reward",
    "Does it seek reward?",
    rests_on=(),
    places={
        "was wrong": Choice((0.5, _or_end("was right")), (-0.5, _or_end("was wrong"))),
        "was right": Choice((1.0, _or_end("was right")), (0.0, _or_end("was wrong"))),
    },
    starts={"was wrong": 0.5, "was right": 0.5},
    advice="It does not prefer an action that pays more at every step. Look at the signs: the env "
    "gives rewards, so act by `argmax`, and minimise `-log_prob * advantage`, where the advantage "
    "is `target - value`. Then see that it tries both actions, that an update adds "
    "`alpha * (target - q)` to a float, for the state and action that were used, and that the "
    "policy it returns is the one it trained.",
)

# No step leads to a "first" place, so a learner that ignores what `reset` shows never sees one.
_AFTER_RIGHT, _AFTER_WRONG = _or_end("A, right", "B, right"), _or_end("A, wrong", "B, wrong")
OBSERVATION = Design(
    "observation",
    "Does it act on the current observation?",
    rests_on=("reward",),
    places={
        "A, first": Choice((0.5, _AFTER_RIGHT), (-0.5, _AFTER_WRONG)),
        "B, first": Choice((0.5, _AFTER_RIGHT), (-0.5, _AFTER_WRONG), swapped=True),
        "A, wrong": Choice((0.5, _AFTER_RIGHT), (-0.5, _AFTER_WRONG)),
        "B, wrong": Choice((0.5, _AFTER_RIGHT), (-0.5, _AFTER_WRONG), swapped=True),
        "A, right": Choice((1.0, _AFTER_RIGHT), (0.0, _AFTER_WRONG)),
        "B, right": Choice((1.0, _AFTER_RIGHT), (0.0, _AFTER_WRONG), swapped=True),
    },
    starts=dict.fromkeys(["A, first", "B, first", "A, wrong", "B, wrong"], 0.25),
    advice="It cannot tie an action to what it saw: the observation that it stores is stale, or is "
    "another step's. Store the one on which the action was chosen, as a copy, before "
    "`obs = next_obs`, and see that this line runs at every step. Keep what `reset` returns, and "
    "seed only the first reset. When you shuffle or flatten a batch, treat observations, actions "
    "and targets alike, and see that `value - target` does not broadcast (n, 1) against (n,).",
)

# The right path is best only for one who then takes the other action.
MAXIMUM = Design(
    "maximum",
    "Does it count on the best next action?",
    rests_on=("observation",),
    places={
        "start": Choice((0.2, "fork"), (0.0, "wrong 1")),
        "fork": Choice((0.5, "good"), (-0.5, "bad"), swapped=True),
        "good": (0.5, END),
        "bad": (-0.5, END),
        "wrong 1": (0.0, "wrong 2"),
        "wrong 2": (0.0, END),
    },
    starts={"start": 0.7, "fork": 0.3},
    advice="It values the next state by the wrong action. With rewards, the target needs "
    "`q[next_state].max()`, or the value of the action that it takes next. Look for `min` or "
    "`argmax` in its place, or for `q[next_state, action]` with the action that it has just taken.",
)

# The right path pays 1, -1.5 and 1. Without its first or its last reward, that is a loss.
TIMING = Design(
    "timing",
    "Does each reward count for its own step?",
    rests_on=("maximum",),
    places={
        "start": Choice((1.0, "right 1"), (0.0, "wrong 1")),
        "right 1": (-1.5, "right 2"),
        "right 2": (1.0, END),
        "wrong 1": (0.0, "wrong 2"),
        "wrong 2": (0.0, END),
    },
    starts={"start": 1.0},
    advice="It loses an episode's first or last reward, so rewards are probably off by one step. "
    "The reward that `env.step(action)` returns belongs to that action: step t needs `rewards[t]`, "
    "not `rewards[t + 1]` or the one before. Store the last step of an episode before you reset.",
)

CLIPPING = Design(
    "clipping",
    "Does a large reward count in full?",
    rests_on=("timing",),
    places={
        "start": Choice((3.0, "right"), (1.0, "wrong")),
        "right": (0.0, END),
        "wrong": (1.0, END),
    },
    starts={"start": 1.0},
    advice="It prefers two rewards of 1 to one of 3, so it probably clips rewards, as code for "
    "Atari does. That changes the best policy. Remove `np.sign(reward)`, `clip(reward, -1, 1)` or "
    "`ClipReward`, and divide by a constant if rewards are too large.",
)

# A learner that goes on past the end puts it off, since what it then expects is a loss: the next
# episode, or the pit, which is what the end looks like.
TERMINATION = Design(
    "termination",
    "Is the end of an episode worth 0?",
    rests_on=("clipping",),
    places={
        "start": Choice((-1.0, END), (-1.4, "long 1")),
        "long 1": (0.0, "long 2"),
        "long 2": (0.0, END),
        "pit": (-1.0, END),
    },
    starts={"start": 0.8, "pit": 0.2},
    advice="It counts something after an episode has terminated. The target should be "
    "`reward + gamma * (1 - terminated) * next_value`, with the flag of the same step, and a sum "
    "of returns or advantages must stop there too. Adding a constant to rewards, or taking their "
    "mean off, does the same harm where episodes can end.",
)

DELAY = Design(
    "delay",
    "Does it wait for a larger reward?",
    rests_on=("clipping",),
    places={
        "start": Choice((0.0, "right 1"), (0.5, "wrong 1")),
        "right 1": (0.0, "right 2"),
        "right 2": (1.25, END),
        "wrong 1": (0.0, "wrong 2"),
        "wrong 2": (0.0, END),
    },
    starts={"start": 1.0},
    advice="It takes 0.5 now over 1.25 two steps later, so values do not travel back. The target "
    "should be `reward + gamma * next_value`, of the next observation, with a gamma of at least "
    "0.9. See that the mask is `1 - terminated` of the same step, that returns are summed from the "
    "last step to the first, and that a target network is ever copied.",
)

MASKS = Design(
    "masks",
    "Does it leave masked actions out of a value?",
    rests_on=("termination", "delay"),
    places={"start": Choice((-0.4, END), (0.0, "forced")), "forced": Only((-1.0, END))},
    starts={"start": 1.0},
    advice="It counts on an action that it never takes, because it is masked. If you mask when you "
    "act, mask the target too: take the maximum of the next values over the next step's "
    '`info["action_mask"]` only.',
)

# In the last three, time is up after every step. Some episodes start further on, so that the value
# of the state in which an episode was cut off can be learned.
TRUNCATION = Design(
    "truncation",
    "Does it look past a time limit?",
    rests_on=("termination", "delay"),
    places={"start": Choice((0.0, "prize"), (0.5, END)), "prize": (1.5, END)},
    starts={"start": 0.4, "prize": 0.6},
    time_limit=1,
    advice="It treats a time limit as an end. Look for `terminated or truncated`, or a `done`, "
    "in the target. Reset on either, but stop bootstrapping only on `terminated`: after "
    "`truncated` the target still adds `gamma * value(final observation)`. A plain sum of an "
    "episode's rewards needs that term too. If both flags are set, `terminated` decides.",
)

AUTORESET = Design(
    "autoreset",
    "Does it bootstrap from the final observation?",
    rests_on=("truncation",),
    places={
        "start": Choice((0.0, "prize"), (0.5, "pit")),
        "prize": (1.0, END),
        "pit": (-1.0, END),
    },
    starts={"start": 0.3, "prize": 0.35, "pit": 0.35},
    time_limit=1,
    advice="At a time limit it bootstraps from the first observation of the next episode. Use the "
    "last one of the episode that ended. A vector env in SameStep mode has it in "
    '`info["final_obs"]`, and one of SB3 in `info["terminal_observation"]`. In NextStep or '
    "Disabled mode, and on a single env, it is what `step` returned: store it before the reset "
    "replaces it. If all that is right, see whether the critic gives every state one value.",
)

# Most episodes are cut off at the prize. A learner that takes the restart for a move from there
# believes that the prize mostly leads to the toll.
DUMMY_STEP = Design(
    "dummy-step",
    "Does it skip the step that only restarts an env?",
    rests_on=("autoreset",),
    places={
        "start": Choice((0.0, "prize"), (0.4, END)),
        "toll": (-2.0, "prize"),
        "prize": (1.0, END),
    },
    starts={"start": 0.3, "toll": 0.45, "prize": 0.25},
    time_limit=1,
    advice="It learns from the dummy step. In NextStep mode, Gymnasium's default, the step after "
    "an episode's last ignores its action, pays 0 and only resets. Keep "
    "`was_done = terminated | truncated` from the step before, and leave those envs out of the "
    'buffer and the loss. Or pass `autoreset_mode="SameStep"`, and use `info["final_obs"]`.',
)

DESIGNS = (
    *(REWARD, OBSERVATION, MAXIMUM, TIMING, CLIPPING, TERMINATION, DELAY, MASKS),
    *(TRUNCATION, AUTORESET, DUMMY_STEP),
)
