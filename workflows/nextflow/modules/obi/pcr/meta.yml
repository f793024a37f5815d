name: obi_pcr
description: "Find what pairs of primers amplify in a library of sequences"
keywords: [primer, amplicon, pcr]
tools:
  - obi:
      description: Small Unix tools that count and index the k-mers of sequencing data
      doi: no DOI available
      licence: [MIT]
input:
  - - meta:
        type: map
        description: "Sample information, such as `[id: 'soil']`. An optional `part` is added to file names"
    - library:
        type: file
        description: "Sequence files, or one .fmi file from obi-fmindex"
  - - meta2:
        type: map
        description: "Information on the primers"
    - primers:
        type: file
        description: "A table of pairs, or `[]` if ext.args has --forward and --reverse"
  - is_index:
      type: boolean
      description: "Whether the library is an FM-index"
output:
  amplicons:
    - - meta:
          type: map
          description: "The input's map"
      - "*.amplicons.*":
          type: file
          description: "The amplicons, as FASTA unless ext.args has another --format"
  summary:
    - - meta:
          type: map
          description: "The input's map"
      - "*.pcr.json":
          type: file
          description: "How well each pair covers the records and tells them apart, for obi-report"
  report:
    - - meta:
          type: map
          description: "The input's map"
      - "*.run.json":
          type: file
          description: "The run report, for obi-report"
  versions:
    - versions.yml:
        type: file
        description: "The version of obi"
topics:
  versions:
    - versions.yml:
        type: file
        description: "The version of obi"
authors: [The obi project]
