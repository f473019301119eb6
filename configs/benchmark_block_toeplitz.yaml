# The study of Carrara and Papadopoulo, "Enhancing Computational Efficiency of Motor Imagery BCI
# Classification with Block-Toeplitz Augmented Covariance Matrices and Siegel Metric":
# left against right hand, all channels. Downloads three data sets.
protocol: within_session
pipelines:
  - bt_acm
  - {base: acm_ts_svm, representation: &oas {estimator: oas}}
  # The paper compares times with the SVM untuned on both sides, as it is in bt_acm.
  - {base: acm_ts_svm, name: acm_ts_svm_untuned, representation: *oas, classifier: {c: 1, kernel: rbf}}
  - {base: ts_svm, representation: *oas}
  - {base: ts_en, representation: *oas}
  - {base: fgmdm, representation: *oas}
  - {base: mdm, representation: *oas}
  - {base: csp_lda, representation: *oas}
  # MOABB z-scored each time point across the channels for the paper's ShallowConvNet, and we
  # assume so for the others. Without `sample`, each channel is z-scored, which keeps its power.
  - {base: shallow, representation: &moabb {standardise: sample}}
  - {base: deep, representation: *moabb}
  - {base: eegnet, representation: *moabb}
data:
  - source: {kind: moabb, dataset: BNCI2014_001}
  - source: {kind: moabb, dataset: BNCI2014_004}
  - source: {kind: moabb, dataset: Cho2017}
out: runs/block_toeplitz
