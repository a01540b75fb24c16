title: MSE and SER against the baseline
solver: [al-isac, bi-isac, scma-irs-mpa, turbo-ep, genie]
users: 6
antennas: 9
pilot_ratio: 0.5
snr_db: -10:5:15
trials: 100
