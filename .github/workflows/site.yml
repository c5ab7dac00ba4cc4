name: Test and publish

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    # Debian, as root, so that .ci/run can install Chromium for the browser test.
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v7
      - run: bash .ci/run

  publish:
    # Once, in the repository's settings, set the source of Pages to "GitHub Actions".
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      contents: read
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: quarto-dev/quarto-actions/setup@v2
        with:
          version: 1.7.34
      # The runner has a browser already.
      - run: sudo apt-get update && sudo apt-get install -y libjs-katex fonts-katex
      - id: pages
        uses: actions/configure-pages@v6
      - run: make site
        env:
          # The links in a downloaded chapter lead here.
          SITE_URL: ${{ steps.pages.outputs.base_url }}
      - name: Test the build that is about to be published
        run: .venv/bin/pytest tests/test_site.py tests/test_site_tools.py
        env:
          BUILT_SITE: _docs
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _docs
      - id: deploy
        uses: actions/deploy-pages@v5
