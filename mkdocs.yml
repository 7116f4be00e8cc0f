# `make docs` builds the manual into build/site, and fails on a link that leads nowhere.
site_name: stream-pace
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: tools/
hooks: [docs/tools/pages.py]
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - sane_lists
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            members_order: source
            merge_init_into_class: true
            inherited_members: [__init__]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Adopting stream-pace: adopting.md
      - Clients: clients.md
      - HTTP front: http.md
      - Notebook: notebook.md
      - Sources: sources.md
  - Running it:
      - Operations: operations.md
      - Monitoring: monitoring.md
      - Formats: formats.md
      - Moving: moving.md
  - How it works:
      - Algorithm: algorithm.md
      - Guarantee: guarantee.md
      - Performance: performance.md
  - Look-up:
      - Reference: reference.md
      - Python API: api.md
      - Glossary: glossary.md
  - Changing it:
      - Architecture: architecture.md
      - Life of an item: life-of-an-item.md
      - Contributing: contributing.md
