site_name: megrel
site_description: Test-retest reliability of resting-state MEG measures
site_dir: build/site
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Material would load its fonts from the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - glossary.md
  - How to:
      - how-to/own-atlas.md
      - how-to/one-visit.md
      - how-to/design.md
      - how-to/cluster.md
      - how-to/compare.md
      - how-to/going-on.md
      - how-to/upgrading.md
  - Reference:
      - reference/options.md
      - reference/settings.md
      - reference/measures.md
      - reference/inputs.md
      - reference/outputs.md
      - reference/pages.md
      - reference/messages.md
      - reference/python.md
  - Methods:
      - methods/cleaning.md
      - methods/sources.md
      - methods/measures.md
      - methods/reliability.md
      - methods/floor.md
      - methods/studies.md
  - Evidence:
      - validation.md
      - speed.md
