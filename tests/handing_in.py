"""A student's side of a homework, for its tests."""

import csv
from pathlib import Path

import nbformat

from platoon_env.lessons.homework.sheets import read_homework

# A student's own work, from the lessons' formulas. It reads its numbers from the sheet's text.
WORK = """
A = p * (1 - q) / ((1 - p) * q)
def law(m):
    return A ** np.arange(m + 1) / np.sum(A ** np.arange(m + 1))
def J(m):
    return np.arange(m + 1) @ law(m) + kappa * p * (1 - q) * law(m)[-1]
def cost_of_any_slot(queue, platoon, action):
    return queue - 1 + kappa * (1 - platoon) if action and queue else queue
P = station.to_arrays().transitions.toarray().reshape(68, 2, 68)
def sweeps(n, b):
    V, costs = np.zeros(68), station.to_arrays().costs
    for _ in range(n):
        Q = costs + b * (P @ V)
        V = Q.min(axis=1)
    return V, Q
slot_cost = {queue} - 1 + kappa
transition = f"{{100 * (1 - p) * q:.2f}}%"
share_at_threshold = round(law({threshold})[-1], 6)
average_cost = float(f"{{J({threshold}):.3g}}")
best_threshold = min(range(20), key=J)
backup = {queue} + {discount} * ({queue} + p - q)
V, Q = sweeps(600, {discount})
optimal_value = V[2 * {queue}]
m = next((n for n in range(33) if Q[2 * n + 2, 1] < Q[2 * n + 2, 0] - 1e-9), 32)
discounting_gap = J(m) / J(best_threshold) - 1
closing_cost = P[0, 0] @ sweeps({horizon}, 1)[0]
target = {queue} + {discount} * min({hold_estimate}, {dispatch_estimate})
new_estimate = {old_estimate} + {alpha} * (target - {old_estimate})
above = np.arange(33 - {queue})
trap_cost = {queue} + above @ law(above[-1]) + kappa * p * (1 - q) * law(above[-1])[-1]
sampled_term = -{alpha} * ({hold_estimate} - {old_estimate})
def episode_cost(nudge):
    pi = np.full((68, 2), 0.5)
    pi[2 * {threshold} + 1] = 1 / (1 + np.exp([nudge, -nudge]))
    V, costs = np.zeros(68), station.to_arrays().costs
    for _ in range({horizon}):
        V = np.sum(pi * (costs + P @ V), axis=1)
    return P[0, 0] @ V
true_gradient = (episode_cost(0.001) - episode_cost(-0.001)) / 0.002
machine_cost = min((k - 1) / 2 + kappa * p / k for k in range(1, {queue} + 1))
table_entries = (({queue} + 2) * 2) ** {threshold} * 2 ** {threshold}
"""


def hand_in(sheet, to, *cells):
    notebook = nbformat.read(sheet, 4)
    notebook.cells += [nbformat.v4.new_code_cell(cell) for cell in cells]
    to.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, to)


def work_of(folder, student):
    (sheet,) = [sheet for sheet in read_homework(folder).sheets if sheet.student == student]
    return WORK.format(**vars(sheet.numbers))


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
