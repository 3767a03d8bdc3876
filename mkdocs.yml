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
nav:
  - index.md
  - models.md
  - populations.md
  - diseases.md
  - measures.md
  - sensitivities.md
  - sweeps.md
  - data.md
  - file-formats.md
  - calibration.md
  - decisions.md
  - outbreaks.md
  - simulation.md
  - mean-field.md
  - scenarios.md
  - api.md
  - performance.md
  - papers.md
  - architecture.md
