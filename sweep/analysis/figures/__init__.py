"""Results as figures: curves, heat maps and one metric against another."""
