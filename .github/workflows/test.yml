# Runs every check. This workflow has not been run yet.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # Debian, whose Chromium is no snap
    steps:
      - uses: actions/checkout@v7
      - run: .ci/run
