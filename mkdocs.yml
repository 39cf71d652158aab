site_name: calcyte
site_description: Reaction-diffusion in cells and on their membranes
site_dir: site
use_directory_urls: false  # so that the pages also open straight from the folder

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            line_length: 90

nav:
  - index.md
  - Start: [install.md, tutorial.md, gallery.md, smart.md]
  - Models: [models.md, protocols.md, mechanisms.md, voltage.md, channels.md, learning.md, sbml.md]
  - Shapes: [geometry.md, mesh-files.md, surfaces.md, label-images.md, morphologies.md, cables.md]
  - Runs: [steppers.md, accuracy.md, results.md, figures.md, microscope.md, cluster.md, troubleshooting.md]
  - Reference:
      - reference/index.md
      - reference/model.md
      - reference/calcium.md
      - reference/neuro.md
      - reference/geometry.md
      - reference/running.md
      - reference/results.md
      - reference/microscope.md
      - reference/learning.md
      - reference/sbml.md
  - Background: [methods.md, validation.md, speed.md, glossary.md, bibliography.md, maintaining.md]
