channels:
  - local
  - conda-forge
dependencies:
  - obi-suite=0.2.0
