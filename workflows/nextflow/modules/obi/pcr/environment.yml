channels:
  - local
  - conda-forge
dependencies:
  - obi-suite=0.1.0
