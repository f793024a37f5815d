// Decides how each sample is built, and into how many partitions and batches, and with which minimizers.
// workflows/snakemake/plan.py keeps the same rules, and gives the reasons for the numbers.

// Gives the partition bits, the batch size, the m if it is chosen here, and the samples that take each of the three
// routes to an index.
def planOf(sheet, settings) {
    def bases_per_partition = 64000000L
    def most_partition_bits = 12
    def bases_per_batch = 4000000000L
    def most_batch_bits = 8
    def most_bases_in_one_job = 8000000000L

    def is_auto = settings.mode == 'auto'
    def bits = settings.partition_bits != null ? settings.partition_bits : is_auto ? 'auto' : 6
    // Asking remote files for their sizes takes time.
    def bases = is_auto || bits == 'auto' ? sheet.collectEntries { sample -> [sample.name, basesOf(sample)] } : [:]
    if (bits == 'auto') {
        bits = bitsFor(bases.values().sum(), bases_per_partition, most_partition_bits)
    }

    def sequenced = sheet.findAll { sample -> sample.lanes }
    def by_partition = sequenced.findAll { sample ->
        is_auto ? bases[sample.name] > most_bases_in_one_job : settings.mode == 'partitions'
    }
    def batch_size = settings.batch_size
    if (!batch_size && settings.mode != 'partitions') {
        def largest = by_partition.collect { sample -> bases[sample.name] }.max() ?: 0
        batch_size = 1 << (bits - bitsFor(largest, bases_per_batch, Math.min(bits, most_batch_bits)))
    }
    return [
        partition_bits: bits,
        batch_size: Math.min(batch_size, 1 << bits),
        minimizer_size: is_auto && settings.minimizer_size == null ? minimizerFor(sheet, settings) : null,
        by_partition: by_partition,
        in_one_job: sequenced.findAll { sample -> !by_partition.contains(sample) },
        imported: sheet.findAll { sample -> sample.counts },
    ]
}

// How often `bases` must be halved to be at most `share`, up to `most` times.
def bitsFor(bases, share, most) {
    return (0..<most).count { bits -> bases > (share << bits) }
}

// The one m for all samples, or null if the tools' default will do.
def minimizerFor(sheet, settings) {
    def kmers_per_minimizer = 4
    def read_bases_per_kmer = settings.min_count in [0, 1] ? 8 : 30

    def k = settings.kmer_size ?: 31
    def guesses = sheet
        .collectMany { sample -> pathsOf(sample) }
        .collect { path -> guessBases(path).intdiv(hasQualities(path) ? read_bases_per_kmer : 1) }
    def kmers = (guesses.sum() as BigInteger).min(powerOfFour(k).shiftRight(1))
    def usual = Math.min(((2 * k).intdiv(3) - 1) | 1, 15)
    def lengths = (usual..Math.max(Math.min(k - 1, 31), usual)).step(2)
    def chosen = lengths.find { m -> kmers <= kmers_per_minimizer * powerOfFour(m) } ?: lengths.last()
    return chosen > usual ? chosen : null
}

def powerOfFour(exponent) {
    return BigInteger.ONE.shiftLeft(2 * exponent)
}

def pathsOf(sample) {
    return sample.lanes.collectMany { lane -> lane } + sample.counts
}

def basesOf(sample) {
    return pathsOf(sample).collect { path -> guessBases(path) }.sum()
}

def hasQualities(path) {
    return path.name.toLowerCase() ==~ '(?s).*\\.(fq|fastq|bam)(\\.\\w+)?'
}

def guessBases(path) {
    def is_compressed = path.name.toLowerCase() ==~ '(?s).*\\.(gz|bgz|bz2|xz|zst|bam)'
    return (Math.max(path.size(), 0L) * (is_compressed ? 4 : 1)).intdiv(hasQualities(path) ? 2 : 1)
}
