site_name: bayesfluct
use_directory_urls: false  # so that the site also opens from a folder
theme: {name: readthedocs, highlightjs: false}
extra_css: [site.css]
markdown_extensions: [pymdownx.superfences, {toc: {permalink: true}}]
hooks: [scripts/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
validation:
  nav: {omitted_files: warn}
  links: {anchors: warn, unrecognized_links: warn}
nav:
  - index.md
  - Guide:
      - guide/index.md
      - guide/stability.md
      - guide/treatment.md
      - guide/together.md
      - guide/planning.md
      - guide/trust.md
      - guide/python.md
      - guide/glossary.md
  - Methods:
      - methods/analyse.md
      - methods/stability.md
      - methods/models.md
      - methods/state-space.md
      - methods/effects.md
      - methods/experiments.md
      - methods/community.md
      - methods/community-methods.md
      - methods/design.md
      - methods/flags.md
      - methods/comparison.md
      - methods/forecasts.md
      - methods/statistics.md
      - methods/simulation.md
      - methods/sampler.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/pymc.md
      - reference/input-formats.md
      - reference/report.md
      - reference/batch.md
      - reference/saved-format.md
  - Evidence:
      - validation.md
      - performance.md
