title: VOER and BER against critical angle
solver: [al-isac, bi-isac, turbo-ep, genie]
critical_angle_deg: [20, 40, 60, 90, 120, 180]
pilot_ratio: [0.05, 0.5]
trials: 100
