"""Coverage of the intervals of auc and pd. Run it to print the table of docs/statistics.md.

A voxel's statistic is Gaussian with variance 1. Its mean is `shift` if the voxel is occupied and 0
if not, plus an offset of deviation `spread` that all voxels of a frame share.
"""

import numpy as np
from scipy.stats import norm

from scenarios.scenario import Scenario
from solvers.detection import detection_counts
from solvers.estimate import Estimate
from sweep.stats import roc
from sweep.stats.intervals import Moments, metric_intervals
from sweep.stats.metrics import METRICS, Extent

FALSE_ALARM = 0.01


def true_auc(shift, spread=0.0):
    return norm.cdf(shift / np.hypot(1, spread) / np.sqrt(2))


def true_pd(shift, false_alarm, spread=0.0):
    return norm.sf(norm.isf(false_alarm) - shift / np.hypot(1, spread))


def draw_frames(rng, count, shift, spread=0.0, occupied=8):
    """Return pairs of the statistic and the mask of occupied voxels."""
    mask = np.arange(512) < occupied
    return [(rng.normal(shift * mask + spread * rng.normal()), mask) for _ in range(count)]


def detections_of(frames):
    return [
        detection_counts(None, Estimate(v=mask, statistic=statistic), mask)
        for statistic, mask in frames
    ]


def coverage(rng, frames, shift, spread, experiments):
    """Return how often the ordinary intervals of auc and of pd hold the true values."""
    truths = {"auc": true_auc(shift, spread), "pd": true_pd(shift, FALSE_ALARM, spread)}
    held = dict.fromkeys(truths, 0)
    extent = Extent.of(Scenario())
    for _ in range(experiments):
        detections = roc.Detections.of(detections_of(draw_frames(rng, frames, shift, spread)))
        for name, values in roc.trial_values(detections, FALSE_ALARM).items():
            metric = METRICS[name]
            losses = Moments.of(metric.loss(values))
            _, low, high = metric_intervals(metric, losses, metric.limits(extent))[-1]
            held[name] += bool(low <= truths[name] <= high)
    return held["auc"] / experiments, held["pd"] / experiments


if __name__ == "__main__":
    rng = np.random.default_rng(2026)
    for shift, spread in ((1, 0), (2.5, 0), (2.5, 0.5), (4.5, 0)):
        cells = [coverage(rng, frames, shift, spread, 400) for frames in (3, 10, 30, 100)]
        truth = f"{true_auc(shift, spread):.4f} / {true_pd(shift, FALSE_ALARM, spread):.2f}"
        row = " | ".join(f"{100 * auc:.0f} / {100 * pd:.0f}" for auc, pd in cells)
        print(f"| {truth} | {spread} | {row} |")
