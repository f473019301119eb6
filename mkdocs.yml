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
  - index.md
  - tutorial.md
  - other-libraries.md
  - How to:
      - your-data.md
      - training.md
      - lightning.md
      - own-network.md
      - api.md
      - reports.md
      - checks.md
      - calibration.md
      - live.md
      - practice.md
      - export.md
      - studies.md
      - search.md
  - Notebooks:
      - notebooks/1_signal_to_network.md
      - notebooks/2_explanations.md
      - notebooks/3_comparing_pipelines.md
      - notebooks/4_own_network.md
  - Methods:
      - methods.md
      - representations.md
      - methods-classical.md
      - methods-coupling.md
      - statistics.md
  - Results:
      - results.md
      - model-card.md
      - speed.md
  - Reference:
      - reference/commands.md
      - reference/config.md
      - reference/python.md
      - reference/lightning.md
      - reference/studies.md
      - reference/search.md
      - reference/published-recipe.md
      - reference/explanations.md
      - formats.md
      - reference/reading.md
      - reference/live.md
      - stored-files.md
      - architecture.md
      - changelog.md
