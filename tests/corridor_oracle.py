"""The corridor once more, from its five steps, in plain Python and dense matrices."""

import itertools
import math

import numpy as np

import platoon_env as pe

PAIR = pe.Corridor([0.3, 0.45], 0.4, [9, 6], max_queue=2)
WIDE = pe.Corridor([0.5, 0.2], 0.3, [3, 11], seats=3, lead=2, max_queue=1)
THREE = pe.Corridor([0.2, 0.5, 0.3], 0.6, 7, max_queue=1)
NO_LEAD = pe.Corridor([0.4, 0.4], 0.5, 5, seats=2, lead=0, max_queue=2)
SMALL = [PAIR, WIDE, THREE, NO_LEAD]


def decide(corridor, state, action):
    """Steps 3 to 5: the cost, the trucks left, the seats that travel on, and who was sent."""
    n = len(corridor.p)
    cost, left, onward, sent = 0.0, [], [], 0
    for i in range(n):
        queue, seats = int(state[i]), int(state[n + i])
        goes = bool(action >> i & 1)
        if queue == 0:
            goes = False
        if queue == corridor.max_queue + 1:
            goes = True
        if goes:
            sent += 2**i
            queue -= 1
            if seats > 0:
                seats -= 1
            else:
                cost += corridor.kappa[i]
                seats = corridor.lead
        cost += queue
        left.append(queue)
        onward.append(seats)
    return cost, left, onward, sent


def arrive(corridor, left, onward):
    """Steps 1 and 2: the chance of each next state."""
    rates, law = [*corridor.p, corridor.q], {}
    for came in itertools.product((0, 1), repeat=len(rates)):
        queues = [old + new for old, new in zip(left, came, strict=False)]
        chance = math.prod(r if yes else 1 - r for r, yes in zip(rates, came, strict=True))
        law[(*queues, corridor.seats * came[-1], *onward[:-1])] = chance
    return law


def dense(corridor):
    """`transitions[state, action, next]`, `costs[state, action]`, and the first state's law."""
    n = len(corridor.p)
    shape = (corridor.max_queue + 2,) * n + (corridor.seats + 1,) * n
    transitions, costs = np.zeros((*shape, 2**n, *shape)), np.zeros((*shape, 2**n))
    for state in np.ndindex(shape):
        for action in range(2**n):
            costs[*state, action], left, onward, _ = decide(corridor, state, action)
            for following, chance in arrive(corridor, left, onward).items():
                transitions[*state, action, *following] = chance
    initial = np.zeros(shape)
    for state, chance in arrive(corridor, [0] * n, [0] * n).items():
        initial[state] = chance
    size = initial.size
    return transitions.reshape(size, -1, size), costs.reshape(size, -1), initial.ravel()


def as_mdp(corridor):
    """The same as a model of tables, which is graded by elimination."""
    transitions, costs, initial = dense(corridor)
    return pe.MDP(transitions, costs, initial=initial)


def occupancy(corridor, chances, discount=None, horizon=None):
    """Each state's weight under a policy `[state, action]`, and the policy's cost."""
    transitions, costs, initial = dense(corridor)
    step = np.einsum("sa,sat->st", chances, transitions)
    if horizon is not None:
        steps = (np.linalg.matrix_power((discount or 1) * step, t) for t in range(horizon))
        weights = initial @ sum(steps)
    elif discount is not None:
        weights = np.linalg.solve(np.eye(len(step)) - discount * step.T, initial)
    else:  # 2**200 steps, with no subtraction, so that the rarest trap is found
        step = (step + np.eye(len(step))) / 2
        for _ in range(200):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        weights = initial @ step
    return weights, weights @ (chances * costs).sum(axis=1)


def joint(per_station):
    """`[state, action]`, from each station's own chance of dispatching."""
    n = per_station.shape[1]
    bits = np.arange(2**n)[:, None] >> np.arange(n) & 1
    return np.where(bits, per_station[:, None], 1 - per_station[:, None]).prod(axis=2)
