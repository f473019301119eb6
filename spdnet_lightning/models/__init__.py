"""Classifiers that Lightning trains: SPD networks and convolutional baselines."""

KINDS = {
    "spdnet": f"{__name__}.spdnet.SPDNet",
    "braindecode": f"{__name__}.convolutional.Braindecode",
    "spd_learn": f"{__name__}.convolutional.SPDLearn",
    "module": f"{__name__}.convolutional.UserModule",
}
