# The within-session study of Carrara and Papadopoulo, "Classification of BCI-EEG based on
# augmented covariance matrix": three tasks, all channels, 8-35 Hz. Downloads five data sets.
# Grids are searched inside each training fold. Zhou2016 has four subjects; the paper used three.
# The paper uses Ledoit-Wolf shrinkage for high orders; here every augmented matrix has it.
# The tasks of one data set share their people, and the statistics count each person once.
protocol: within_session
pipelines:
  - mdm
  - {base: acm_mdm, representation: &shrunk {estimator: ledoit_wolf}}
  - {base: acm_mdm_mdop, representation: *shrunk}
  - {base: acm_mdm_mdop, name: acm_mdm_cao, representation: {selector: cao, estimator: ledoit_wolf}}
  - ts_svm
  - {base: acm_ts_svm, representation: *shrunk}
  - {base: acm_ts_svm_mdop, representation: *shrunk}
  - {base: acm_ts_svm_cao, representation: *shrunk}
  - ts_en
  - csp_lda
  - fgmdm
pipeline:
  preprocessing: {band: [8, 35]}
data:
  - source: {kind: moabb, dataset: BNCI2014_001}
  - source: {kind: moabb, dataset: BNCI2014_004}
  - source: {kind: moabb, dataset: Zhou2016}
  - source: {kind: moabb, dataset: BNCI2014_001, name: BNCI2014_001 feet, events: [right_hand, feet]}
  - source: {kind: moabb, dataset: BNCI2014_002, name: BNCI2014_002 feet, events: [right_hand, feet]}
  - source: {kind: moabb, dataset: BNCI2015_001, name: BNCI2015_001 feet, events: [right_hand, feet]}
  - source: {kind: moabb, dataset: Zhou2016, name: Zhou2016 feet, events: [right_hand, feet]}
  - source:
      {kind: moabb, dataset: BNCI2014_001, name: BNCI2014_001 three, events: [left_hand, right_hand, feet]}
  - source: {kind: moabb, dataset: Zhou2016, name: Zhou2016 three, events: [left_hand, right_hand, feet]}
out: runs/acm
