# Eight settings around the defaults, on which docs/turbo-ep.md compares the solvers.
title: Reference settings
solver: [al-isac, bi-isac, turbo-ep, genie]
snr_db:             [-5,    0,     5,     15,    15,    5,     15,   5]
pilot_ratio:        [0.1,   0.1,   0.1,   0.1,   0.02,  0.5,   0.1,  0.1]
occupancy:          [0.015, 0.015, 0.015, 0.015, 0.015, 0.015, 0.05, 0.015]
critical_angle_deg: [180,   180,   180,   180,   180,   180,   180,  60]
zip: [snr_db, pilot_ratio, occupancy, critical_angle_deg]
seed: 2026  # turbo-ep and the baseline were tuned on other seeds
trials: 500
