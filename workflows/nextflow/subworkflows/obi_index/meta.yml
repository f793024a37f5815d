name: obi_index
description: Count and index each sample's k-mers, with a job a lane and then jobs by partition
keywords: [k-mer, count, index]
components:
  [obi/scatter, obi/derep, obi/count, obi/spectrum, obi/compact, obi/unitig, obi/mphf, obi/batch, obi/gather]
input:
  - samples:
      description: "[meta, lanes], once a sample. A lane is a list of sequence files. The keys `part` and `lost` of meta are reserved"
  - partition_bits:
      description: An integer from 0 to 16
  - min_count:
      description: An integer, or 'auto' for the valley of each sample's spectrum
  - batch_size:
      description: The partitions in one piped job, or 0 for a job a phase
output:
  - index:
      description: "[meta, index]"
  - spectrum:
      description: "[meta, the spectrum before any count bound]"
  - estimate:
      description: "[meta, the JSON of obi-estimate]"
  - run_reports:
      description: "[meta, one job's run reports]"
  - tool_versions:
      description: A versions.yml a job
