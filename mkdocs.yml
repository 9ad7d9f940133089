site_name: pfcore
site_description: Maximum-entropy densities and noisy optimisation
site_dir: build/site
exclude_docs: |
  *.py
  requirements.txt

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/simulator.md
      - tutorials/slow-command.md
      - tutorials/staffing.md
      - tutorials/table.md
      - tutorials/questionnaire.md
      - tutorials/moments.md
  - Guides:
      - fitting.md
      - flexible.md
      - tabular.md
      - potts.md
      - families.md
      - moments.md
      - tables.md
      - optimising.md
      - limits.md
      - posteriors.md
      - long-runs.md
  - Methods:
      - methods.md
      - table-methods.md
      - search.md
      - posterior-method.md
      - paper.md
      - sources.md
  - Reference:
      - installing.md
      - api.md
      - reference.md
      - benchmarks.md
      - file-formats.md
      - architecture.md
