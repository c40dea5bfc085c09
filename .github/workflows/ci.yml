name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    # The scripts install Debian's packages.
    runs-on: ubuntu-latest
    container: rust:1.95-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: |
            /usr/local/cargo/registry
            /usr/local/cargo/build
            ~/.cache/rainmerge
          key: ${{ hashFiles('Cargo.lock', 'tests/requirements*.txt', 'scripts/dashboard/package.json') }}
      - run: rustup component add clippy rustfmt
      - run: .ci/run
