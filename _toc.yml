format: jb-book
root: book/index
parts:
  - caption: The paper
    chapters:
      - file: notebooks/start_here
      - file: notebooks/01_system_model
      - file: notebooks/02_cfo_impact
      - file: notebooks/03_tdma
      - file: notebooks/04_proposed
      - file: notebooks/05_complexity
      - file: notebooks/06_pgm
      - file: notebooks/07_results
      - file: book/paper_file
      - file: book/verdicts
  - caption: Beyond the paper
    chapters:
      - file: notebooks/08_bounds
      - file: notebooks/09_anchored
      - file: notebooks/10_optimizer
      - file: notebooks/11_realistic
      - file: notebooks/12_less_training
      - file: notebooks/13_moving
      - file: notebooks/14_what_to_build
  - caption: Use it in your work
    chapters:
      - file: book/batch
      - file: notebooks/experiment
      - file: book/channels
      - file: notebooks/own_scheme
      - file: notebooks/own_radio
      - file: book/large_runs
  - caption: Reference
    chapters:
      - file: notebooks/appendix
      - file: book/notation
      - file: book/paper_index
      - file: book/api
      - file: book/changelog
      - file: book/performance
      - file: book/crosscheck
      - file: book/contributing
      - file: book/bibliography
