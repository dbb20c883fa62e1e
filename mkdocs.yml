site_name: agedist
site_description: Gymnasium environments for the age–distortion tradeoff, with the exact optimum
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false # so that the built site also opens from a folder
exclude_docs: tools/
hooks:
  - docs/tools/site.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - The problem:
      - Model: model.md
      - Gap laws: gaps.md
      - Environments: environments.md
      - Errata: errata.md
  - The optimum:
      - Solving: solver.md
      - How the solver works: methods.md
      - Approximate DP: adp.md
  - Policies:
      - Scoring: evaluation.md
      - Agents: agents.md
      - Other libraries: libraries.md
      - Recordings: recordings.md
      - Experiments: benchmark.md
  - Figures:
      - Results: results.md
      - Performance: performance.md
  - Look-up:
      - Python reference: reference.md
      - Command line: cli.md
      - Formats: formats.md
      - Contributing: contributing.md
