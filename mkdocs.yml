site_name: ehrelay
site_description: A benchmark for energy-harvesting two-way relay networks
site_dir: build/site
use_directory_urls: false  # so that the pages also open straight from disk; search needs `mkdocs serve`
exclude_docs: "*.py"
hooks: [docs/site_hooks.py, docs/site_math.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal }

markdown_extensions:
  - admonition
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences: { custom_fences: [{ name: math, class: math }] }
  - toc: { permalink: true }

plugins:
  - search: { separator: '[\s\-,:;()]+' }  # so that "(CSI)" is found as a word
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typecheck]
          options:
            docstring_section_style: list
            extensions: [docs/site_examples.py]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Use:
      - scenarios.md
      - environment.md
      - training.md
      - own-learner.md
      - evaluation.md
      - Results: results.md
      - own-system.md
      - families.md
      - data.md
      - channels.md
      - formats.md
  - Methods:
      - model.md
      - terms.md
      - policies.md
      - solvers.md
      - bound.md
  - Measured:
      - leaderboard.md
      - paper-studies.md
      - published.md
      - speed.md
  - API reference:
      - Overview: api.md
      - ehrelay.envs: api/envs.md
      - ehrelay.baselines: api/baselines.md
      - ehrelay.agents: api/agents.md
      - ehrelay.evaluation: api/evaluation.md
  - changelog.md
  - upgrading.md
  - contributing.md
