# The default's linear rival: the same matrices and priors, tangent space, logistic regression.
base: phase_spdnet
classifier: {kind: logistic}
