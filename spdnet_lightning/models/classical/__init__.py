"""Classifiers that are fitted without gradient descent, and stored as plain arrays."""

KINDS = {
    "mdm": f"{__name__}.mdm.MDM",
    "fgmdm": f"{__name__}.mdm.FgMDM",
    "csp_lda": f"{__name__}.csp.CSPLDA",
    "svm": f"{__name__}.svm.SVM",
    "logistic": f"{__name__}.linear.Logistic",
    "ridge": f"{__name__}.linear.Ridge",
    "estimator": f"{__name__}.estimator.UserEstimator",
}
