include { quote; resources; stem; versions } from '../command'

process OBI_COMPACT {
    tag "${stem(meta)}"
    label 'process_single'
    label 'obi_partition'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(cnt, stageAs: 'input/*', arity: '1'), val(min_count)

    output:
    tuple val(meta), path('*.cmp', arity: '1'), emit: cmp
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-compact ${resources(task, 1)} --report=${prefix}.compact.run.json ${args} \\
        --min-count ${min_count} --output=${prefix}.cmp ${quote(cnt)}
    ${versions(task, 'obi-compact')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.cmp ${prefix}.compact.run.json
    ${versions(task, 'obi-compact')}
    """
}
