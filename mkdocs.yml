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
  - Guide:
      - guide/first-episode.md
      - guide/ids.md
      - guide/training.md
      - guide/own-method.md
      - guide/own-model.md
      - guide/figures.md
      - guide/publishing.md
  - "Reference: the snapshot":
      - Model: model.md
      - Environment: environment.md
      - Ranked envs: ranked.md
      - Policies and results: policies.md
      - The paper's claims: paper.md
  - "Reference: the online problem":
      - Model and environment: online.md
      - Per-job envs, rules and planners: per-job.md
      - Policies and results: online-policies.md
      - Cooperating cloudlets: teams.md
  - "Reference: both":
      - scoring.md
      - training.md
      - own-data.md
      - ecosystem.md
      - performance.md
      - api.md
      - glossary.md
      - code.md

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
