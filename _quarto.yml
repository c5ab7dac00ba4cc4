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
      - href: 00_choosing.ipynb
        text: Which rule?
      - href: 14_trial.ipynb
        text: Design a trial
      - href: 40_reference.ipynb
        text: Reference
      - href: 41_validation.ipynb
        text: Validation
  sidebar:
    style: floating
    collapse-level: 2
    contents:
      - href: index.ipynb
        text: Home
      - 00_choosing.ipynb
      - section: The method
        contents:
          - 01_graph.ipynb
          - 02_marginal.ipynb
          - 03_joint.ipynb
          - 04_operating.ipynb
          - 05_tables.ipynb
          - 06_figures.ipynb
      - section: Case studies
        contents:
          - href: 30_javelin.ipynb
            text: Kidney cancer
          - href: 31_alzheimer.ipynb
            text: Alzheimer's disease
          - href: 32_mixed.ipynb
            text: From a spreadsheet
      - section: Real trials
        contents:
          - 14_trial.ipynb
          - 10_endpoints.ipynb
          - 11_layouts.ipynb
          - 12_model.ipynb
          - 16_comparison.ipynb
          - 17_sensitivity.ipynb
          - 18_simulation.ipynb
          - 19_files.ipynb
          - 20_plots.ipynb
          - 21_protocol.ipynb
          - 22_report.ipynb
          - 23_cli.ipynb
      - section: Look up
        contents:
          - 40_reference.ipynb
          - 41_validation.ipynb
          - 42_accuracy.ipynb
      - section: Inside
        contents:
          - 50_checks.ipynb
          - 51_display.ipynb
          - 52_normal.ipynb
          - 53_curves.ipynb
          - 54_drawing.ipynb
          - 55_optimiser.ipynb
          - 13_sizing.ipynb
          - 15_result.ipynb
          - 56_sheets.ipynb
          - 57_about.ipynb
          - 58_patients.ipynb
          - 59_analysis.ipynb
