# Sheet code: e0a40f119f5d
slot_cost = 39.0
transition = 0.2795


def cost_of_any_slot(queue, platoon, action):
    return ...
