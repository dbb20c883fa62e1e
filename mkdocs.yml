site_name: agedist
site_description: Gymnasium environments for the age–distortion tradeoff, with the exact optimum
theme:
  name: readthedocs
  highlightjs: false # the site loads nothing from the network
extra_css: [style.css]
use_directory_urls: false # so that the built site also opens from a folder
exclude_docs: tools/
hooks:
  - docs/tools/outside_files.py
  - docs/tools/mathml.py
  - docs/tools/reference.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: { mode: generic }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            # A member is public if it has a docstring, and is none of these.
            filters:
              - "!^_"
              - "^__call__$"
              - "!^(code|gap_law|spec|for_problem|widened_problem|suits|parameter|read_groups|group_choices|group_values)$"
            heading_level: 3
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_signature_annotations: true
            signature_crossrefs: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_labels: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - Pose a problem:
      - Model: model.md
      - Interspeaking times: gaps.md
      - Reading a log file: logs.md
      - Recordings: recordings.md
  - Train an agent:
      - Environments: environments.md
      - Your own agent: own-agent.md
      - Our agents: agents.md
      - The lspi agent: lspi.md
      - What makes learning work: recipe.md
      - Other libraries: libraries.md
      - Unseen problems: unseen.md
  - Score it:
      - Scoring: evaluation.md
      - Why is my agent not optimal?: diagnosis.md
      - Simple strategies: strategies.md
  - Compare methods:
      - Experiments: benchmark.md
      - Running a long experiment: running.md
      - Reading a report: report.md
  - Find the optimum:
      - Solving: solver.md
      - Approximate DP: adp.md
  - Check our work:
      - How the solver works: methods.md
      - How our agents learn: learning.md
      - Why the intervals hold: intervals.md
      - Errata: errata.md
  - Figures:
      - Results: results.md
      - Performance: performance.md
      - How often the intervals hold: coverage.md
  - Look-up:
      - Python reference: reference.md
      - Command line: cli.md
      - Formats: formats.md
      - Upgrading: upgrading.md
      - Contributing: contributing.md
