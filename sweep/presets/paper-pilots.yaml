title: VOER and BER against pilot ratio
solver: [al-isac, bi-isac, turbo-ep, genie]
pilot_ratio: [0.02, 0.05, 0.1, 0.2, 0.35, 0.5]
snr_db: [0, 5, 15]
trials: 100
