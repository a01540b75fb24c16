# Block error rates with the 5G LDPC code, and the voxels' ROC, for the paper's solvers and turbo-ep.
# All spend the same energy per bit. docs/link-metrics.md has the result.
title: Coded error rates and detection curves
solver: [al-isac, bi-isac, scma-irs-mpa, turbo-ep]
snr_db: -8:2:6
code: ldpc
baseline_energy: equal
score: [nmse, gmi, auc, pd]
seed: 2026  # turbo-ep and the baseline were tuned on other seeds
trials: 300
