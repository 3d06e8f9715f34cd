"""Runs several users of one store side by side, with their calls in a seeded order."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor


def in_turns(store, seed, *users):
    """Each user is a function of a store. One runs at a time, and may be paused before any call."""
    rng, changed = random.Random(seed), threading.Condition()
    running, turn = list(range(len(users))), 0

    def hand_over(stay):
        nonlocal turn
        if running and not stay:
            turn = rng.choice(running)
        changed.notify_all()

    class Paused:
        def __init__(self, number):
            self._number = number

        def __getattr__(self, name):
            hand_over(stay=rng.random() < 0.4)
            changed.wait_for(lambda: turn == self._number)
            return getattr(store, name)

    def run(number):
        with changed:
            changed.wait_for(lambda: turn == number)
            try:
                users[number](Paused(number))
            finally:
                running.remove(number)
                hand_over(stay=False)

    with ThreadPoolExecutor(len(users)) as pool:
        list(pool.map(run, range(len(users))))
