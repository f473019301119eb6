# Read by Zensical. `make docs` first gathers the pages in build/pages.
site_name: spdnet_lightning
site_description: Decode EEG from few electrodes and few trials with Phase-SPDNet
docs_dir: build/pages
site_dir: build/site
strict: true
use_directory_urls: false

theme:
  font: false # The site loads nothing from other hosts.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "!^on_", "!_step$", "!^configure_", "!^model_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options: {warn_missing_types: false}
markdown_extensions:
  - admonition
  - docs_site.formulas:Formulas
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

nav:
  - Home: index.md
  - tutorial.md
  - How-to guides:
      - your-data.md
      - training.md
      - reports.md
      - checks.md
      - lightning.md
      - api.md
      - own-network.md
      - studies.md
      - search.md
      - calibration.md
      - live.md
      - practice.md
      - export.md
      - other-libraries.md
      - Notebooks:
          - notebooks/1_signal_to_network.md
          - notebooks/2_explanations.md
          - notebooks/3_comparing_pipelines.md
          - notebooks/4_own_network.md
  - Explanation:
      - methods.md
      - representations.md
      - methods-classical.md
      - methods-coupling.md
      - statistics.md
      - results.md
      - model-card.md
      - speed.md
      - architecture.md
  - Reference:
      - glossary.md
      - reference/commands.md
      - reference/config.md
      - reference/python.md
      - formats.md
      - reference/reading.md
      - stored-files.md
      - reference/lightning.md
      - reference/studies.md
      - reference/search.md
      - reference/live.md
      - reference/explanations.md
      - reference/published-recipe.md
      - changelog.md
