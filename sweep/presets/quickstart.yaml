# Every solver from -5 to 15 dB, with about a sixth of the scattered paths blocked.
title: Quick start
solver: [al-isac, bi-isac, scma-irs-mpa, turbo-ep, genie]
snr_db: -5:5:15
critical_angle_deg: 90
trials: 30
