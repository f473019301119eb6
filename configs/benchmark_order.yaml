# Time against order, for the augmented covariance and its block-Toeplitz form, with untuned SVMs.
# It names no data: give it after benchmark_block_toeplitz, or with --data.* flags.
pipelines:
  - {name: acm_2, base: acm_ts_svm_mdop, representation: {order: 2, lag: 3, estimator: oas}}
  - {name: acm_4, base: acm_ts_svm_mdop, representation: {order: 4, lag: 3, estimator: oas}}
  - {name: acm_6, base: acm_ts_svm_mdop, representation: {order: 6, lag: 3, estimator: oas}}
  - {name: acm_8, base: acm_ts_svm_mdop, representation: {order: 8, lag: 3, estimator: oas}}
  - {name: acm_10, base: acm_ts_svm_mdop, representation: {order: 10, lag: 3, estimator: oas}}
  - {name: bt_acm_2, base: bt_acm_mdop, representation: {order: 2, lag: 3}}
  - {name: bt_acm_4, base: bt_acm_mdop, representation: {order: 4, lag: 3}}
  - {name: bt_acm_6, base: bt_acm_mdop, representation: {order: 6, lag: 3}}
  - {name: bt_acm_8, base: bt_acm_mdop, representation: {order: 8, lag: 3}}
  - {name: bt_acm_10, base: bt_acm_mdop, representation: {order: 10, lag: 3}}
out: runs/order
