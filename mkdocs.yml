site_name: bayes_jmcm
theme: readthedocs
extra_css: [tables.css]
nav:
  - index.md
  - idea.md
  - from-r.md
  - Data and models:
      - files.md
      - data.md
      - models.md
      - mixed-models.md
      - missed-visits.md
      - selection.md
  - Answers:
      - results.md
      - trials.md
      - dropout.md
      - priors.md
      - sampling.md
      - cli.md
  - Reference:
      - methods.md
      - validation.md
      - performance.md
      - limits.md
      - saved-format.md
      - architecture.md
      - api.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            heading_level: 3
