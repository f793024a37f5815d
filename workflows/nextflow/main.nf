// From a sample sheet to one index per sample, the analyses asked for, and a report. See docs/workflows.md.

include { plainId; staged } from './input/plain'
include { planOf } from './input/plan'
include { readSettings; sampleList } from './input/settings'
include { readSheet } from './input/sheet'
include { batchesOf } from './subworkflows/batches'
include { OBI_INDEX } from './subworkflows/obi_index/main'
include { OBI_COMPARE } from './subworkflows/obi_compare/main'
include { OBI_GRAPH } from './subworkflows/obi_graph/main'
include { OBI_BUILD } from './modules/obi/build/main'
include { OBI_IMPORT } from './modules/obi/import/main'
include { OBI_QUERY } from './modules/obi/query/main'
include { OBI_TREE } from './modules/obi/tree/main'
include { OBI_SCREEN } from './modules/obi/screen/main'
include { OBI_QV } from './modules/obi/qv/main'
include { OBI_FMINDEX } from './modules/obi/fmindex/main'
include { OBI_LOCATE } from './modules/obi/locate/main'
include { OBI_PCR } from './modules/obi/pcr/main'
include { OBI_REPORT } from './modules/obi/report/main'

workflow {
    OBI(params)
}

workflow OBI {
    take:
    given // the parameters, typed or as strings

    main:
    settings = readSettings(given)
    sheet = readSheet(settings.input)
    names = sheet.collect { sample -> sample.name }
    within = sampleList('select_in', settings.select_in, names)
    without = sampleList('select_not_in', settings.select_not_in, names)
    assembly_reads = sampleList('assembly_reads', settings.assembly_reads, names) ?: names
    plan = planOf(sheet, settings)
    batches = batchesOf(plan.partition_bits, plan.batch_size)

    // One index per sample, by one of three routes.
    result = settings.keep_partitions ? [keep_partitions: true] : [:]
    minimizer_flag = plan.minimizer_size ? " --minimizer-size ${plan.minimizer_size}".toString() : ''
    by_partition = minimizer_flag ? result + [obi_flags: minimizer_flag] : result
    in_one_job = result + [obi_flags: "--partition-bits ${plan.partition_bits}${minimizer_flag}".toString()]
    large = plan.by_partition.collect { sample ->
        [metaOf(sample) + by_partition, sample.lanes.collect { lane -> staged(lane) }]
    }
    small = plan.in_one_job.collect { sample ->
        [metaOf(sample) + in_one_job, sample.lanes.collectMany { lane -> staged(lane) }]
    }
    counted = plan.imported.collect { sample -> [metaOf(sample) + in_one_job, staged(sample.counts)] }
    OBI_INDEX(channel.fromList(large), plan.partition_bits, settings.min_count, plan.batch_size)
    OBI_BUILD(channel.fromList(small))
    OBI_IMPORT(channel.fromList(counted))
    unsplit = OBI_BUILD.out.index.mix(OBI_IMPORT.out.index)
    indexes = OBI_INDEX.out.index.mix(unsplit)

    // What the report shows, as [meta, files].
    findings = indexes
        .mix(OBI_INDEX.out.spectrum, OBI_INDEX.out.run_reports)
        .mix(OBI_BUILD.out.spectrum, OBI_BUILD.out.report, OBI_IMPORT.out.report)

    if (settings.query) {
        OBI_QUERY(indexes, [[id: 'query'], staged([settings.query])])
    }
    if (settings.merge || settings.distance || within || without) {
        sources = unsplit
            .flatMap { meta, index -> batches.collect { batch -> [meta + [part: batch.name], index] } }
            .mix(OBI_INDEX.out.partitions)
        OBI_COMPARE(sources, names, batches, settings.distance ?: '', within, without, settings.keep_partitions)
        findings = findings.mix(OBI_COMPARE.out.table)
    }
    if (settings.tree) {
        OBI_TREE(OBI_COMPARE.out.sums.map { _meta, sums -> [[id: 'tree'], sums] }, settings.distance)
        findings = findings.mix(OBI_TREE.out.tree)
    }
    if (settings.screen) {
        // A sample's index may have lost its rare k-mers, or have another k than the references, so its reads are used.
        reads = sheet
            .findAll { sample -> sample.lanes }
            .collect { sample -> [metaOf(sample), sample.lanes.collectMany { lane -> staged(lane) }] }
        OBI_SCREEN(channel.fromList(reads).mix(OBI_IMPORT.out.index), [[id: 'references'], staged([settings.screen])])
        findings = findings.mix(OBI_SCREEN.out.table)
    }
    if (settings.assembly) {
        chosen = indexes.filter { meta, _index -> meta.name in assembly_reads }
        OBI_QV(chosen, [[id: 'assembly'], staged([settings.assembly])])
        findings = findings.mix(OBI_QV.out.table, OBI_QV.out.spectrum)
    }
    if (settings.graph) {
        // With one batch, the steps would only run one after another.
        fans_out = batches.size() > 1
        partitions = fans_out ? OBI_INDEX.out.partitions : channel.empty()
        OBI_GRAPH(fans_out ? unsplit : indexes, partitions, settings.graph, plan.partition_bits, plan.batch_size)
        findings = findings.mix(OBI_GRAPH.out.run_reports)
    }
    if (settings.reference) {
        OBI_FMINDEX([[id: 'reference'], staged([settings.reference])])
    }
    if (settings.locate) {
        OBI_LOCATE([[id: 'patterns'], staged([settings.locate])], OBI_FMINDEX.out.index)
    }
    if (settings.pcr) {
        pairs = settings.primers ? staged([settings.primers]) : []
        OBI_PCR([[id: 'library'], staged([settings.pcr])], [[id: 'primers'], pairs], settings.pcr.name.endsWith('.fmi'))
        findings = findings.mix(OBI_PCR.out.summary)
    }

    page = findings
        .flatMap { _meta, files -> (files instanceof Collection) ? files : [files] }
        .collect()
        .map { files -> [[id: 'report'], files.toSorted { path -> path.name }] }
    OBI_REPORT(page)

    versionsTopic()
        .map { yml -> yml.text }
        .unique()
        .collectFile(name: 'versions.yml', sort: true, storeDir: "${settings.outdir}/pipeline_info")
}

def metaOf(sample) {
    return [id: plainId(sample.name), name: sample.name]
}

// Before 25.04 topics need a feature flag, which later releases refuse to see at the top of a script.
def versionsTopic() {
    if (!nextflow.version.matches('>=25.04')) {
        nextflow.preview.topic = true
    }
    return channel.topic('versions')
}
