import numpy as np


def act(view):
    chosen = np.arange(view.stored_j.size) == view.stored_j.argmax()
    return {"selected": chosen, "split": 0.5 * chosen, "power_w": 2e-5 * chosen}
