site_name: jaxepi
site_description: A differentiable solver for epidemics on dynamic partnership networks.
theme:
  name: material
  font: false
strict: true
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            docstring_options: { warn_missing_types: false }
validation:
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - populations.md
      - ages.md
      - births.md
      - diseases.md
      - programmes.md
      - models.md
      - measures.md
      - sweeps.md
      - sensitivities.md
      - data.md
      - calibration.md
      - many-parameters.md
      - own-models.md
      - indicators.md
      - decisions.md
      - economics.md
      - sharing.md
      - simulation.md
      - outbreaks.md
  - scenarios.md
  - Reference:
      - api.md
      - clusters.md
      - file-formats.md
      - stored-formats.md
      - equations.md
      - glossary.md
      - methods.md
      - mean-field.md
      - performance.md
      - papers.md
      - architecture.md
