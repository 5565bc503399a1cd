# We could not run this workflow: see docs/notebooks.md.
name: CI
on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1" # the slow tests, every Monday
  workflow_dispatch:

permissions:
  contents: read

# One run at a time for each branch. A deployment from main is never cut short.
concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    runs-on: ubuntu-24.04
    env:
      SIA_DATA_DIR: ${{ github.workspace }}/data
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0 # the tests read the tables of earlier releases from the history
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: mamba-org/setup-micromamba@v2
      - run: make data DOLFINX=conda
      - run: .ci/run # every check on conda-forge's DOLFINx, and the quickest tests on the wheel
      - if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
        run: make test-all
      - uses: actions/upload-pages-artifact@v5
        with:
          path: site

  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment: github-pages
    steps:
      - uses: actions/deploy-pages@v5
