name: obi_gather
description: "Join partitions into one index, and fail unless it is whole"
keywords: [k-mer, index, gather]
tools:
  - obi:
      description: Small Unix tools that count and index the k-mers of sequencing data
      licence: [MIT]
input:
  - - meta:
        type: map
        description: "Sample information, such as `[id: 'soil']`. An optional `part` is added to file names"
    - partitions:
        type: file
        description: "The outputs of obi-mphf, in the order of their partitions"
output:
  - index:
      - meta:
          type: map
          description: The input's map
      - "*.obi":
          type: file
          description: "The index"
  - versions:
      - versions.yml:
          type: file
          description: The version of obi
