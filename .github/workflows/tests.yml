name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # Ubuntu's package of Chromium is a snap, which cannot read the tests' pages in /tmp. The
      # runner has a plain build on its PATH. Tests would skip without these programs, so check.
      - name: Install MRtrix, and find Chromium
        run: |
          sudo apt-get update -qq
          sudo apt-get install -qq --no-install-recommends mrtrix3
          tckinfo -version
          chromium --version
      - name: Set up and test
        run: bash tests/run.sh

  lowest-versions:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: bash tests/lowest.sh

  site-and-citation:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Build the site
        run: |
          pip install '.[docs]'
          sphinx-build -W docs "$RUNNER_TEMP/site"
      # In an environment of its own, since it needs an old jsonschema.
      - name: Check the citation
        run: pipx run cffconvert --validate
