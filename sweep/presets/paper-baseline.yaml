title: MSE and SER against the baseline
solver: [al-isac, bi-isac, scma-irs-mpa, turbo-ep, genie]
users: 6
antennas: 9
pilot_ratio: 0.5
snr_db: [-15:2.5:-7.5, -5:5:15]  # the MSE moves in the first part, the SER in the second
trials: 100
