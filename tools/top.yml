# Stops a bare `quarto render` at the top of the repository, and names the right command.
project:
  pre-render: tools/prerender.py
