site_name: mecgym
site_description: Reinforcement learning for mobile edge computing
strict: true
use_directory_urls: false

# With these settings every font, style and script is in the site itself.
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - The snapshot problem:
      - Model: model.md
      - Environment: environment.md
      - Policies and results: policies.md
      - The paper's claims: paper.md
  - The online problem:
      - Model and environment: online.md
      - Per-job envs, rules and planners: per-job.md
      - Policies and results: online-policies.md
      - Cooperating cloudlets: teams.md
  - Using it:
      - Scoring: scoring.md
      - Training: training.md
      - Your own data: own-data.md
      - Other tools: ecosystem.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - The code: code.md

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
          # `agents` installs as `mecgym_agents`, so the modules are read from the checkout.
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            members_order: source
            docstring_section_style: list
