"""What ``fit`` does to judge its model: cross-validation, a permutation test and controls."""
