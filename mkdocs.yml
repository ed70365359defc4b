# `make docs` builds the site into site/. Any warning, such as a broken link, fails it.
site_name: unmixcore
site_description: Blind unmixing of astronomical spectral cubes
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own, so that no page calls on another host
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: false
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/pah.md
      - tutorials/radio.md
      - tutorials/galaxy.md
      - tutorials/survey.md
  - One object:
      - cubes.md
      - choosing.md
      - measuring.md
      - bands.md
  - Many cubes:
      - surveys.md
      - joint.md
      - prefect.md
      - clusters.md
  - How it works:
      - methods.md
      - moving.md
      - algorithms.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - api.md
      - settings.md
      - results.md
      - findings.md
      - glossary.md
