# Only the times are used. Fewer iterations shorten AL-ISAC and Bi-ISAC alike.
title: Relative complexity
solver: [al-isac, bi-isac]
users: [1, 2, 4, 8]
pilot_ratio: 0.1:0.2:0.9
iterations: 25
trials: 100
