// From sequences to one index per sample, fanned out by lane and by partition.

include { batchOf; batchesOf; bySample; sampleOf; sortedBy } from '../batches'
include { OBI_SCATTER; OBI_SCATTER as OBI_SCATTER_AGAIN } from '../../modules/obi/scatter/main'
include { OBI_DEREP } from '../../modules/obi/derep/main'
include { OBI_COUNT } from '../../modules/obi/count/main'
include { OBI_SPECTRUM } from '../../modules/obi/spectrum/main'
include { OBI_COMPACT } from '../../modules/obi/compact/main'
include { OBI_UNITIG } from '../../modules/obi/unitig/main'
include { OBI_MPHF } from '../../modules/obi/mphf/main'
include { OBI_BATCH; OBI_BATCH as OBI_BATCH_COUNT; OBI_BATCH as OBI_BATCH_INDEX } from '../../modules/obi/batch/main'
include { OBI_GATHER } from '../../modules/obi/gather/main'

workflow OBI_INDEX {
    take:
    samples        // channel of [meta, lanes], where a lane is a list of sequence files
    partition_bits // integer
    min_count      // integer, or 'auto'
    batch_size     // partitions in a piped job, or 0 for one job per phase

    main:
    batches = batchesOf(partition_bits, batch_size)

    // A lane is scattered to one file per batch. Scatter streams to its files only if each is one partition, so it
    // makes as few partitions as the batches allow, and derep splits them.
    width = batches.first().last + 1
    joined_bits = Integer.numberOfTrailingZeros(width)
    scatter_bits = partition_bits - joined_bits
    lanes = samples.flatMap { meta, all ->
        all.withIndex().collect { files, i ->
            def lane = [part: "lane_${i + 1}".toString(), obi_batch_size: width >> joined_bits]
            [sampleOf(meta) + meta.subMap(['obi_flags']) + lane, files]
        }
    }
    OBI_SCATTER(lanes, scatter_bits)

    // -resume takes a job as done while any file matches its pattern. So scatter again when some were removed, and
    // take only those from the second run, which leaves the other batches' jobs cached.
    holed = OBI_SCATTER.out.skm
        .filter { _meta, files -> files.size() < batches.size() }
        .join(lanes)
        .map { meta, files, reads ->
            [meta + [lost: (0..<batches.size()) - files.collect { skm -> batchOf(skm) }], reads]
        }
    OBI_SCATTER_AGAIN(holed, scatter_bits)
    found = OBI_SCATTER_AGAIN.out.skm.map { meta, files ->
        if (files.size() < batches.size()) {
            error("${files.first().parent.toUriString()} has lost some of its files; remove that folder and resume")
        }
        [meta.findAll { key, _value -> key != 'lost' }, files.findAll { skm -> batchOf(skm) in meta.lost }]
    }

    splitting = batch_size ? [obi_flags: "--partition-bits ${partition_bits}".toString()] : [:]
    scattered = OBI_SCATTER.out.skm
        .mix(found)
        .map { meta, files -> [sampleOf(meta), meta.part, files] }
        .combine(samples.map { meta, all -> [sampleOf(meta), all.size()] }, by: 0)
        .flatMap { meta, lane, files, lane_count ->
            files.collect { skm ->
                [groupKey(meta + splitting + [part: batches[batchOf(skm)].name], lane_count), lane, skm]
            }
        }
        .groupTuple()
        .map { key, order, files -> [key.getGroupTarget(), sortedBy(order, files)] }

    // The count jobs never see min_count, so that a new one finds them cached.
    counter = null
    counted = channel.empty()
    reports = OBI_SCATTER.out.report
    versions = OBI_SCATTER.out.versions
    if (!batch_size) {
        OBI_DEREP(scattered)
        counter = OBI_COUNT(OBI_DEREP.out.drp)
        counted = counter.cnt
        reports = reports.mix(OBI_DEREP.out.report)
        versions = versions.mix(OBI_DEREP.out.versions)
    }
    else if (min_count == 'auto') {
        counter = OBI_BATCH_COUNT(scattered.map { meta, files -> [meta, files, 1] }, ['derep', 'count'])
        counted = counter.result
    }
    else {
        phases = ['derep', 'count', 'compact', 'unitig', 'mphf']
        counter = OBI_BATCH(scattered.map { meta, files -> [meta, files, min_count] }, phases)
    }
    OBI_SPECTRUM(bySample(counter.spectrum, batches.size()))

    thresholds = min_count == 'auto'
        ? OBI_SPECTRUM.out.estimate.map { meta, json -> [meta, valleyOf(json)] }
        : samples.map { meta, _all -> [sampleOf(meta), min_count] }
    bounded = counted
        .map { meta, cnt -> [sampleOf(meta), meta, cnt] }
        .combine(thresholds, by: 0)
        .map { _sample, meta, cnt, threshold -> [meta, cnt, threshold] }

    indexed = null
    if (!batch_size) {
        OBI_COMPACT(bounded)
        OBI_UNITIG(OBI_COMPACT.out.cmp)
        OBI_MPHF(OBI_UNITIG.out.utg)
        indexed = OBI_MPHF.out.index
        reports = reports.mix(OBI_COMPACT.out.report, OBI_UNITIG.out.report, OBI_MPHF.out.report)
        versions = versions.mix(OBI_COMPACT.out.versions, OBI_UNITIG.out.versions, OBI_MPHF.out.versions)
    }
    else if (min_count == 'auto') {
        OBI_BATCH_INDEX(bounded, ['compact', 'unitig', 'mphf'])
        indexed = OBI_BATCH_INDEX.out.result
        reports = reports.mix(OBI_BATCH_INDEX.out.report)
        versions = versions.mix(OBI_BATCH_INDEX.out.versions)
    }
    else {
        indexed = counter.result
    }
    // Only the last job sees keep_partitions, so that the others stay cached when it changes.
    sets = bySample(indexed, batches.size())
        .join(samples.map { meta, _all -> [sampleOf(meta), meta] })
        .map { _sample, files, meta -> [meta, files] }
    OBI_GATHER(sets)

    emit:
    index = OBI_GATHER.out.index
    spectrum = OBI_SPECTRUM.out.spectrum
    estimate = OBI_SPECTRUM.out.estimate
    run_reports = reports.mix(counter.report).map { meta, files -> [sampleOf(meta), files] }
    tool_versions = versions.mix(counter.versions, OBI_SPECTRUM.out.versions, OBI_GATHER.out.versions)
    partitions = indexed
}

def valleyOf(json) {
    return new groovy.json.JsonSlurper().parseText(json.text).min_count
}
