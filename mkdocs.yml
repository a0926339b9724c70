# `make docs` builds the manual's site. A page of it fetches nothing from the network.
site_name: petscbte
site_description: An electron Boltzmann solver for low-temperature plasmas, on PETSc and SLEPc
site_dir: build/site
use_directory_urls: false # so that the pages also open as local files
exclude_docs: /site/*.py
watch: [README.md]
hooks: [docs/site/pages.py]
extra_css: [site/manual.css]

nav:
  - Start:
      - Overview: index.md # README.md, which the hook adds
      - install.md
      - tutorial.md
      - bolsig.md
  - Tasks:
      - exports.md
      - scripts.md
      - tables.md
      - coupling.md
      - chemistry.md
      - clusters.md
      - sensitivities.md
      - spectra.md
      - dsmc.md
      - petsc.md
      - operators.md
  - Reference:
      - reference.md
      - api.md
      - input.md
      - files.md
      - glossary.md
  - Method:
      - method.md
      - verification.md
      - paper.md
      - performance.md
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false }
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            line_length: 100
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
