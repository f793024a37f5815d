include { quote; resources; stem; versions } from '../command'

process OBI_IMPORT {
    tag "${stem(meta)}"
    label 'obi_sample'

    input:
    tuple val(meta), path(counts, stageAs: 'counts?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-import ${resources(task, 1)} --report=${prefix}.import.run.json ${args} \\
        --sample=${quote(meta.name ?: meta.id)} --output=${prefix}.obi ${quote(counts)}
    ${versions(task, 'obi-import')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.import.run.json
    ${versions(task, 'obi-import')}
    """
}
