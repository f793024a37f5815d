include { quote; resources; stem; versions } from '../command'

process OBI_COUNT {
    tag "${stem(meta)}"
    label 'process_single'
    label 'obi_partition'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(drp, stageAs: 'input/*', arity: '1')

    output:
    tuple val(meta), path('*.cnt', arity: '1'), emit: cnt
    tuple val(meta), path('*.histo', arity: '1'), emit: spectrum
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-count ${resources(task, 1)} --report=${prefix}.count.run.json ${args} \\
        --spectrum=${prefix}.histo --output=${prefix}.cnt ${quote(drp)}
    ${versions(task, 'obi-count')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.cnt ${prefix}.histo ${prefix}.count.run.json
    ${versions(task, 'obi-count')}
    """
}
