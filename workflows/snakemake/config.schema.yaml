$schema: "https://json-schema.org/draft/2020-12/schema"
description: The configuration of the obi workflow
type: object
required: [input]
additionalProperties: false
properties:
  input:
    type: string
    format: file-path
    description: The sample sheet, with the columns sample, fastq_1 and fastq_2
  outdir:
    type: string
    format: directory-path
    default: results
    description: The folder for the results
  kmer_size:
    type: integer
    minimum: 3
    maximum: 63
    description: The length of a k-mer; 31 unless set
  minimizer_size:
    type: integer
    minimum: 1
    maximum: 31
    description: The length of a minimizer, odd; follows k unless set, and in the mode auto the inputs' sizes too
  entropy:
    type: number
    minimum: 0
    maximum: 1
    description: Drop k-mers whose entropy score is at most this
  entropy_level:
    type: integer
    minimum: 1
    maximum: 8
    description: The longest words that the entropy score looks at
  min_quality:
    type: integer
    minimum: 0
    maximum: 93
    description: Treat a base as N if its Phred quality is below this
  partition_bits:
    type: [integer, string]
    minimum: 0
    maximum: 16
    pattern: "^auto$"
    description: Make 2 to this power partitions, or auto to go by the inputs' sizes; 6 unless set or mode is auto
  min_count:
    type: [integer, string]
    minimum: 1
    pattern: "^auto$"
    default: 1
    description: Keep k-mers seen at least this often, or auto for the valley of each sample's spectrum
  max_count:
    type: integer
    minimum: 1
    description: Keep k-mers seen at most this often
  evidence:
    type: string
    enum: [dense, exact, approx]
    description: How the index tells whether it holds a k-mer
  no_counts:
    type: boolean
    default: false
    description: Keep only whether a k-mer is present
  count_bits:
    type: integer
    minimum: 0
    maximum: 64
    description: Bits for each count
  block_bits:
    type: integer
    minimum: 0
    maximum: 16
    description: For exact evidence, keep an offset every 2 to this power chunks
  fingerprint_bits:
    type: integer
    minimum: 1
    maximum: 32
    description: For approx evidence, the bits of a fingerprint
  window:
    type: integer
    minimum: 1
    description: For approx evidence, count a hit only in a run of this many
  keep_partitions:
    type: boolean
    default: false
    description: Leave each index as a folder of partitions
  query:
    type: string
    format: file-path
    description: Sequences to look up in each index
  merge:
    type: boolean
    default: false
    description: Merge the samples into one index
  flatten:
    type: boolean
    default: false
    description: Fold the merged index into one layer
  distance:
    type: string
    enum: [jaccard, containment, mash, bray-curtis, skim]
    description: Merge, and write the distance table by this metric
  select_in:
    type: string
    description: Merge, and select the k-mers of these samples, separated by commas
  select_not_in:
    type: string
    description: Merge, and leave out the k-mers of these samples
  reference:
    type: string
    format: file-path
    description: Sequences to build an FM-index of
  locate:
    type: string
    format: file-path
    description: Patterns to locate in the reference
  mismatches:
    type: integer
    minimum: 0
    maximum: 3
    description: Allow this many mismatches in each pattern and each primer; 0 unless set
  exact_3prime:
    type: integer
    minimum: 0
    description: Allow no mismatch in so many last bases of a pattern or a primer
  pcr:
    type: string
    format: file-path
    description: Sequences, or their FM-index, to find the amplicons of the primers in
  primers:
    type: string
    format: file-path
    description: A table of primer pairs, with the columns name, forward and reverse
  forward:
    type: string
    pattern: "^[ACGTURYSWKMBDHVNIacgturyswkmbdhvni]+$"
    description: The forward primer of a single pair, in IUPAC codes
  reverse:
    type: string
    pattern: "^[ACGTURYSWKMBDHVNIacgturyswkmbdhvni]+$"
    description: The reverse primer of that pair, in IUPAC codes
  min_length:
    type: integer
    minimum: 0
    description: Leave out amplicons with fewer bases between the primers
  max_length:
    type: integer
    minimum: 1
    description: Leave out amplicons with more bases between the primers
  circular:
    type: boolean
    default: false
    description: Let amplicons cross the origin of each record
  keep_primers:
    type: boolean
    default: false
    description: Include the sites of the primers in each amplicon
  jukes_cantor:
    type: boolean
    default: false
    description: Correct mash or skim distances for repeated substitutions
  tree:
    type: boolean
    default: false
    description: Also write a tree of the distances
  bootstrap:
    type: integer
    minimum: 0
    maximum: 100000
    default: 0
    description: Give each branch of the tree its support from this many replicates
  screen:
    type: string
    format: file-path
    description: An index of references to look for in each sample
  min_identity:
    type: number
    minimum: 0
    maximum: 100
    description: List a screened reference only from this identity up, in percent; 90 unless set, and 0 lists all
  assembly:
    type: string
    format: file-path
    description: An assembly to give the quality and completeness of
  assembly_reads:
    type: string
    description: The samples to check the assembly against, separated by commas; all unless set
  graph:
    type: string
    enum: [fasta, gfa, simplitigs]
    description: Write each sample's de Bruijn graph in this format
  graph_links:
    type: boolean
    default: false
    description: Add each unitig's links to its FASTA header
  mode:
    type: string
    enum: [partitions, sample, auto]
    default: partitions
    description: Build each sample by partitions, in one job, or as its size suggests
  batch_size:
    type: integer
    minimum: 0
    maximum: 65536
    default: 0
    description: Run this many partitions as one piped job, or 0 to leave that to the mode
  threads:
    type: integer
    minimum: 1
    maximum: 4096
    default: 2
    description: Threads for a job on a lane, a batch or a whole sample
  memory_mb:
    type: integer
    minimum: 1
    default: 4000
    description: A job's memory at its first attempt; each retry doubles it
  retries:
    type: integer
    minimum: 0
    maximum: 10
    default: 3
    description: How often to retry a job
  container:
    type: string
    default: localhost/obi:0.2.0
    description: The image, or for Apptainer the path of its file
  container_engine:
    type: string
    enum: [docker, podman]
    description: Run each tool in the image through this program
