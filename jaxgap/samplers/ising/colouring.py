"""Splitting spins into equal classes whose members share no term."""

import heapq

import numpy as np

COLOUR_OVERHEAD = 1.5  # what a class costs by itself, in spins


def _by_saturation(neighbours: list[set[int]], ties: list[float]) -> list[set[int]]:
    """DSatur (Brélaz), putting each spin in the smallest class that takes it."""
    classes: list[set[int]] = []
    barred: list[set[int]] = [set() for _ in neighbours]
    done = [False] * len(neighbours)
    queue = [(0, -len(around), ties[spin], spin) for spin, around in enumerate(neighbours)]
    heapq.heapify(queue)
    while queue:
        spin = heapq.heappop(queue)[-1]
        if done[spin]:
            continue
        done[spin] = True
        allowed = [colour for colour in range(len(classes)) if colour not in barred[spin]]
        if not allowed:
            allowed, classes = [len(classes)], [*classes, set()]
        colour = min(allowed, key=lambda c: len(classes[c]))
        classes[colour].add(spin)
        for other in neighbours[spin]:
            if not done[other] and colour not in barred[other]:
                barred[other].add(colour)
                heapq.heappush(queue, (-len(barred[other]), -len(neighbours[other]), ties[other], other))
    return classes


def _level(classes: list[set[int]], neighbours: list[set[int]]) -> None:
    """Move spins from large classes to small ones, since all are padded to the largest."""
    for source in sorted(classes, key=len, reverse=True):
        for spin in sorted(source):
            for target in sorted(classes, key=len):
                if len(target) + 1 < len(source) and neighbours[spin].isdisjoint(target):
                    source.remove(spin)
                    target.add(spin)
                    break


def colour_classes(neighbours: list[set[int]]) -> list[list[int]]:
    """The least padded of a few colourings. The same graph always gives the same classes."""
    generator = np.random.default_rng(0)
    tries = int(np.clip(20_000 // sum(1 + len(around) for around in neighbours), 1, 20))
    found = []
    for _ in range(tries):
        classes = _by_saturation(neighbours, generator.random(len(neighbours)).tolist())
        _level(classes, neighbours)
        # Cutting the few largest classes in two can save padding all the others.
        widest = max(map(len, classes))
        for width in {widest, max(widest - 1, 1)}:
            found.append([sorted(part)[i : i + width] for part in classes for i in range(0, len(part), width)])
    return min(found, key=lambda classes: len(classes) * (max(map(len, classes)) + COLOUR_OVERHEAD))
