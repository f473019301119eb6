# The cross-frequency pipelines and their baselines. Give it after imagery_or_rest.yaml and
# five_bands.yaml: the recordings are low-passed at 45 Hz, so gamma is 30-45 Hz.
pipelines:
  - cfc_theta_alpha
  - cfc_beta_gamma
  - cfc_pa
  - cfc_dpac
  - cfc_cross_band
  - cfc_fusion
  - cfc_fusion_net
  - ts_en
