# Sheet code: b1e9c56700a2
slot_cost = 22
transition = 0.3266
share_at_threshold = 0.06058
average_cost = 0.8497
best_threshold = 3
backup = 13.42
optimal_value = 80.5
discounting_gap = 0.08321
closing_cost = 26.46
new_estimate = 43.03
trap_cost = 7.921


def cost_of_any_slot(queue, platoon, action):
    sent = min(queue, action)
    return queue - sent + 16 * sent * (1 - platoon)
