# nbs/_quarto.yml links here. Use only what both Quarto and smalldocs render.
project:
  type: website

# Both name the script that runs before rendering. The first is found from nbs/ and from
# nbdev's copy of it, and the second from the top of the repository.
metadata-files: [build.yml, tools/top.yml]

format:
  html:
    theme: cosmo
    css: styles.css
    include-after-body: scripts.html
    # Wide enough for 88 columns of code on a screen of 1280 pixels.
    grid:
      sidebar-width: 230px
      body-width: 850px
      margin-width: 180px
      gutter-width: 1em
    toc: true
    toc-depth: 3
    html-math-method:
      method: katex
      # The version that smalldocs loads. Quarto would take the latest.
      url: https://cdn.jsdelivr.net/npm/katex@0.16.11/dist/

website:
  title: coprimary
  description: Size a clinical trial with several primary endpoints.
  page-navigation: true
  # No links: on every page, Quarto highlights the first that is also in the sidebar.
  navbar:
    background: dark
    search: true
    collapse: false
  # A folder's pages are in the order of their file names.
  sidebar:
    style: floating
    collapse-level: 2
    contents:
      - href: index.ipynb
        text: Home
      - section: Guide
        contents: guide/*.ipynb
      - section: The method
        contents: method/*.ipynb
      - section: Case studies
        contents: cases/*.ipynb
      - section: Reference
        contents: reference/*.ipynb
      - section: Functions and classes
        contents: reference/names/*.ipynb
      # scripts.html collapses the last section.
      - section: For maintainers
        contents:
          - section: Top-level modules
            contents: source/*.ipynb
          - section: Foundations
            contents: source/foundations/*.ipynb
          - section: Drawing graphs
            contents: source/foundations/graph_drawing/*.ipynb
          - section: Numerics
            contents: source/numerics/*.ipynb
          - section: Interim looks
            contents: source/interim/*.ipynb
          - section: Procedures
            contents: source/procedures/*.ipynb
          - section: Joint power
            contents: source/joint/*.ipynb
          - section: Endpoints
            contents: source/endpoints/*.ipynb
          - section: Hypotheses
            contents: source/hypotheses/*.ipynb
          - section: Rules
            contents: source/rules/*.ipynb
          - section: Planning
            contents: source/planning/*.ipynb
          - section: Reading tables
            contents: source/files/*.ipynb
          - section: Reading sheets
            contents: source/files/sheets/*.ipynb
          - section: The result
            contents: source/result/*.ipynb
          - section: Other effects
            contents: source/scenarios/*.ipynb
          - section: Simulation
            contents: source/simulation/*.ipynb
          - section: The paragraph
            contents: source/protocol/*.ipynb
          - section: The report
            contents: source/report/*.ipynb
          - section: The command
            contents: source/cli/*.ipynb
