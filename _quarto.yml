# nbs/_quarto.yml links here. Use only what both Quarto and smalldocs render.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    toc-depth: 3
    html-math-method: katex

website:
  title: coprimary
  description: Size a clinical trial with several primary endpoints.
  page-navigation: true
  navbar:
    background: dark
    search: true
    left:
      - href: guide/01_choosing.ipynb
        text: Which rule?
      - href: source/trial/trial.ipynb
        text: Design a trial
      - href: reference/reference.ipynb
        text: Reference
      - href: reference/validation.ipynb
        text: Validation
  sidebar:
    style: floating
    collapse-level: 2
    contents:
      - href: index.ipynb
        text: Home
      - guide/01_choosing.ipynb
      - section: The method
        contents:
          - method/01_graph.ipynb
          - method/02_marginal.ipynb
          - method/03_joint.ipynb
          - method/04_operating.ipynb
          - method/05_tables.ipynb
          - method/07_figures.ipynb
      - section: Case studies
        contents:
          - href: cases/javelin.ipynb
            text: Kidney cancer
          - href: cases/alzheimer.ipynb
            text: Alzheimer's disease
          - href: cases/mixed.ipynb
            text: From a spreadsheet
      - section: Real trials
        contents:
          - source/trial/trial.ipynb
          - source/endpoints/endpoints.ipynb
          - source/endpoints/layouts.ipynb
          - source/trial/model.ipynb
          - source/checking/comparison.ipynb
          - source/checking/sensitivity.ipynb
          - source/checking/simulation.ipynb
          - source/in_and_out/files.ipynb
          - source/in_and_out/plots.ipynb
          - source/in_and_out/protocol.ipynb
          - source/in_and_out/report.ipynb
          - source/in_and_out/cli.ipynb
      - section: Look up
        contents:
          - reference/reference.ipynb
          - reference/validation.ipynb
          - reference/accuracy.ipynb
      - section: Inside
        contents:
          - source/foundations/checks.ipynb
          - source/foundations/display.ipynb
          - source/foundations/normal.ipynb
          - source/foundations/curves.ipynb
          - source/foundations/drawing.ipynb
          - source/solvers/optimiser.ipynb
          - source/rules/sizing.ipynb
          - source/trial/result.ipynb
          - source/foundations/sheets.ipynb
          - source/foundations/about.ipynb
          - source/checking/patients.ipynb
          - source/checking/analysis.ipynb
