# From the repository's root: rattler-build build --recipe containers/conda/recipe.yaml
package:
  name: obi-suite
  version: 0.2.0

source:
  path: ../..

build:
  number: 0
  skip: win
  script:
    env:
      CARGO_PROFILE_RELEASE_STRIP: "true"
    content:
      - cargo-bundle-licenses --format yaml --output THIRDPARTY.yml
      - cargo install --locked --no-track --path . --root "$PREFIX"

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('rust') }}
    - cargo-bundle-licenses

tests:
  - script:
      - printf '>a\nGATTACAGATTACA\n' | obi-build -k 7 | obi-info --whole --verify

about:
  summary: Small Unix tools that count and index the k-mers of sequencing data
  license: MIT
  license_file: [LICENSE, THIRDPARTY.yml]
