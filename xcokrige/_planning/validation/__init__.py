"""Plans that do without some samples, to be scored on them."""
