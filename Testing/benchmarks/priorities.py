"""How often adding a lower goal loses a higher one, on many more phantoms than the tests have."""

from measure import table

from support.conflicts import Scene, lost, missed

SEEDS = range(201, 261)


def report():
    runs = {"Met already": [], "Hard or out of reach": []}
    for seed in SEEDS:
        scene = Scene(seed)
        higher, lower = scene.drawn_goals()
        before = scene.plan(*higher)
        for pairs, goal in zip(runs.values(), lower, strict=True):
            pairs.append((before, scene.plan(*higher, goal)))
    header = "Added goal", "Plans", "With a higher goal out of reach", "Lost one", "Failed a check"
    return table(header, [_row(*each) for each in runs.items()])


def _row(title, pairs):
    return (
        title,
        len(pairs),
        sum(bool(missed(before)) for before, _ in pairs),
        sum(bool(lost(before, after)) for before, after in pairs),
        sum(not all(check.ok for check in after.checks[:3]) for _, after in pairs),
    )
