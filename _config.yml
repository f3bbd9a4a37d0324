title: Joint CFO and channel estimation with an RIS
author: The ris_lib contributors
copyright: "2026"
only_build_toc_files: true
# Without these, Sphinx executes the notebooks that it finds inside .venv.
exclude_patterns: [".*", "**/.*", _build, venv, node_modules, runs, notebooks/runs, build, out.ipynb]

execute:
  execute_notebooks: force # a cache would not notice a change in ris_lib
  timeout: 600
  stderr_output: show

bibtex_bibfiles: [book/references.bib]

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.napoleon, ris_book.make.pages]
  config:
    myst_heading_anchors: 3
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    nb_ipywidgets_js: {} # no scripts from a CDN
    # The book has no kernel, so it shows an explorer's ready frames instead of its widget.
    nb_mime_priority_overrides: [[html, application/vnd.jupyter.widget-view+json, null]]
    nb_code_prompt_show: Show code
    nb_code_prompt_hide: Hide code
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_theme_options: # these replace Jupyter Book's `html` and `launch_buttons` sections
      extra_footer: An independent reproduction, not affiliated with the paper's authors.
      navbar_persistent: []
    default_role: code
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_use_ivar: true
    napoleon_use_rtype: false
