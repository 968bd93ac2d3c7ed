name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # check-install clones this checkout
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
          cache: pip
      - name: Fetch the cattle and CD4 data
        run: |
          make .venv/ready
          .venv/bin/python -c "import bayes_jmcm as bj; bj.load_data('cattle'); bj.load_data('cd4')"
          echo "BAYES_JMCM_DATA=$HOME/.cache/bayes_jmcm" >> "$GITHUB_ENV"
      - run: bash .ci/run
