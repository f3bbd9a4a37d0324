# Publishes the book on GitHub Pages. This workflow has not been run yet.
name: Publish the book

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: write # for the branch `launch`
  pages: write
  id-token: write

concurrency:
  group: pages

jobs:
  publish:
    runs-on: ubuntu-latest
    env:
      BOOK_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make book
      - name: Publish the notebooks that Binder and Colab open
        run: |
          .venv/bin/python -m ris_book.make.launch "$BOOK_REPOSITORY" "$GITHUB_SHA"
          git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com \
            commit -am "Add install cells"
          git push --force origin HEAD:refs/heads/launch
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - id: deployment
        uses: actions/deploy-pages@v5
