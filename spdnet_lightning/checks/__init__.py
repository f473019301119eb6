"""Can the score be believed? Cross-validation, controls, and cautions about the data."""
