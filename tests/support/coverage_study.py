"""Coverage of the intervals, by simulation. Run it to print the tables of docs/statistics.md."""

import tempfile

import numpy as np

import sweep
from scenarios.scenario import Scenario
from sweep.analysis.uncertainty import reading
from sweep.parameters.declared import Controls
from sweep.stats.intervals import Moments, metric_intervals
from sweep.stats.metrics import METRICS, Extent, Limits
from sweep.stats.stopping import next_checkpoint, stop_reason
from sweep.stats.tally import Tally
from sweep.storage.columns import MEASURES
from sweep.storage.rows import floats

SCENARIO, BITS = Scenario(), 720
# The method's limit: until a burst is seen, this looks like plentiful independent errors.
HIDDEN = "1 frame in 100 at 0.4, others at 0.01"
HIDDEN_ROOM = "0.7 ± 0.08, and 1 room in 20 at 0"
# The chance that a frame is a burst, the BER within one, and the BER in other frames.
CASES = {
    "independent bits, 0.05": (0, 0, 0.05),
    "independent bits, 1e-4": (0, 0, 1e-4),
    "1 frame in 5 at 0.1": (0.2, 0.1, 0),
    "1 frame in 50 at 0.3": (0.02, 0.3, 0),
    "1 frame in 500 at 0.5": (0.002, 0.5, 0),
    "1 frame in 100 at 0.4, others at 1e-4": (0.01, 0.4, 1e-4),
    "1 frame in 100 at 0.4, others at 1e-3": (0.01, 0.4, 1e-3),
    HIDDEN: (0.01, 0.4, 0.01),
}
RULES = {
    "30 trials": Controls(trials=30),
    "200 trials": Controls(trials=200),
    "2,000 trials": Controls(trials=2000),
    "target_errors=30": Controls(target_errors=30, max_trials=3000),
    "target_width=50%": Controls(target_width=0.5, max_trials=3000),
    "error_floor=3e-3": Controls(error_floor=3e-3, max_trials=3000),
}
# The chance that a room scores 0, and the beta distribution of the others' scores.
SCORES = {
    "0.29 ± 0.08": (0, 9, 22),
    "0.1 ± 0.08, skewed": (0, 1.3, 11.7),
    "0.7 ± 0.08": (0, 22, 9.4),
    "0.99, skewed": (0, 50, 0.5),
    "0.99, skewed, and 1 room in 20 at 0": (0.05, 50, 0.5),
    HIDDEN_ROOM: (0.05, 22, 9.4),
}
ROOMS, SAMPLED = (2, 5, 10, 20, 50, 200), (30, 100, 300, 1000)


def experiment(rng, case, controls):
    """The losses at which `controls` stop."""
    chance, burst, background = case
    tally, trials = Tally.of(SCENARIO, controls), 0
    while not (trials and stop_reason(controls, tally, trials)):
        numbers = range(trials, next_checkpoint(controls, trials))
        trials = numbers.stop
        level = np.where(rng.random(len(numbers)) < chance, burst, background)
        tally.add(numbers, np.repeat(rng.binomial(BITS, level)[:, None] / BITS, len(METRICS), 1))
    return tally.moments("ber")


def intervals(metric, samples):
    limits = Limits(*np.outer(metric.limits(Extent.of(SCENARIO)), np.ones(len(samples))))
    found = metric_intervals(metric, Moments(*np.array(samples).T), limits)
    return found[0], found[-1]


def _held(metric, samples, truth):
    """How often the truth is in the cautious interval; in the other; in it, or else marked."""
    cautious, seen = intervals(metric, samples)
    names = [*metric.columns[:3], *metric.columns[-2:]]
    rows = (dict(zip(names, r, strict=True)) for r in np.array([*cautious, *seen[1:]]).T)
    marked = np.array([reading(row, metric, False).marked for row in rows])
    inside = [(low <= truth) & (truth <= high) for _, low, high in (cautious, seen)]
    return np.mean([*inside, inside[1] | marked], axis=1)


def coverage(case, controls, repeats):
    rng, truth = np.random.default_rng(0), case[0] * case[1] + (1 - case[0]) * case[2]
    return _held(METRICS["ber"], [experiment(rng, case, controls) for _ in range(repeats)], truth)


def score_coverage(case, rooms, repeats):
    rng, (chance, a, b) = np.random.default_rng(0), case
    scores = rng.beta(a, b, (repeats, rooms)) * (rng.random((repeats, rooms)) >= chance)
    return _held(METRICS["iou"], list(map(Moments.of, 1 - scores)), (1 - chance) * a / (a + b))


def real_coverage(repeats):
    """By metric and by trials, of samples drawn from one long run."""
    with tempfile.TemporaryDirectory() as folder:
        quietly = {"serial": True, "progress": False, "plots": False, "out": folder}
        run = sweep.launch(solver="bi-isac", snr_db=8, seed=2026, trials=2000, **quietly)
        columns = {name: floats(run.trials[name]) for name in MEASURES}
    rng = np.random.default_rng(0)
    for metric in (METRICS[name] for name in ("ber", "voer", "iou")):
        losses, truth = metric.loss(metric.of(columns)), metric.of(columns).mean()
        samples = (map(Moments.of, rng.choice(losses, (repeats, trials))) for trials in SAMPLED)
        yield metric.label, [_held(metric, list(sample), truth) for sample in samples]


def room_coverage(repeats):
    """By solver and score, of samples drawn from the trials of one run in a room."""
    with tempfile.TemporaryDirectory() as folder:
        quietly = {"serial": True, "progress": False, "plots": False, "out": folder}
        solvers = ["backprojection", "omp"]
        run = sweep.launch("room", solver=solvers, grid=8, seed=2026, trials=100, **quietly)
        tables = {solver: run.read(solver=solver) for solver in solvers}
    rng = np.random.default_rng(0)
    for solver, table in tables.items():
        for metric in (METRICS[name] for name in ("iou", "f_score", "chamfer_m")):
            values = floats(table[metric.name])
            samples = (rng.choice(metric.loss(values), (repeats, rooms)) for rooms in ROOMS[1:-1])
            cells = [_held(metric, list(map(Moments.of, s)), values.mean()) for s in samples]
            yield f"{solver}, {metric.label}", cells


def _print(heading, columns, rows):
    print(f"| {heading} |", " | ".join(columns), "|\n|" + " --- |" * (1 + len(columns)))
    for name, cells in rows:
        print(f"| {name} |", *(" / ".join(f"{100 * x:.0f}" for x in cell) + " |" for cell in cells))
    print()


if __name__ == "__main__":
    rates = ((n, [coverage(case, r, 2000) for r in RULES.values()]) for n, case in CASES.items())
    _print("errors", RULES, rates)
    scores = ((n, [score_coverage(case, k, 2000) for k in ROOMS]) for n, case in SCORES.items())
    _print("scores", [f"{rooms} rooms" for rooms in ROOMS], scores)
    _print("room", [f"{rooms} rooms" for rooms in ROOMS[1:-1]], room_coverage(2000))
    _print("Bi-ISAC", [f"{trials:,} trials" for trials in SAMPLED], real_coverage(2000))
