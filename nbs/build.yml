# Kept out of _quarto.yml, where these paths would be wrong at the top of the repository:
# a bare `quarto render` there would empty _docs before anything could stop it.
project:
  output-dir: _docs
  pre-render: ../tools/prerender.py
  post-render: ../tools/downloads.py
  resources: examples/*
