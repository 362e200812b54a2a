site_name: gpucoag
site_description: Parameter sensitivities of Smoluchowski's coagulation equation
theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
nav:
  - Overview: index.md
  - Tutorials: [tutorial.md, gallery.md]
  - "Tasks: pose a problem":
      [problems.md, physics.md, grid.md, processes.md, conditions.md, components.md, changing.md]
  - "Tasks: get an answer":
      [errors.md, method.md, solver.md, influence.md, weights.md, fluctuations.md, studies.md, long-runs.md, gpu.md, plotting.md]
  - "Tasks: work with data":
      [measurements.md, logs.md, fitting.md, curves.md, predictions.md, function.md, recipes.md]
  - Reference:
      [command-line.md, python.md, api.md, files.md, passes.md, references.md, performance.md]
  - For developers: [architecture.md, device-code.md]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
