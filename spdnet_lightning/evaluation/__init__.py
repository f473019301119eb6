"""How trials are split, how folds are run and scored, and how a score is tested."""
