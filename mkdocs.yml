site_name: gpucoag
site_description: Parameter sensitivities of Smoluchowski's coagulation equation
theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - Posing a problem: [problems.md, physics.md, grid.md, processes.md, conditions.md, components.md, changing.md, measurements.md, logs.md]
  - Getting answers: [errors.md, method.md, passes.md, weights.md, solver.md, influence.md, function.md, recipes.md, fitting.md, curves.md, predictions.md, fluctuations.md, references.md, long-runs.md]
  - Reference: [command-line.md, python.md, api.md, files.md]
  - The project: [performance.md, gpu.md, studies.md, architecture.md, device-code.md]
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
