include { quote; resources; stem; versions } from '../command'

process OBI_DISTANCE {
    tag "${stem(meta)}"
    label 'obi_sample'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1')
    val(metric)

    output:
    tuple val(meta), path('*.tsv', arity: '1'), emit: table
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-distance ${resources(task, 1)} --report=${prefix}.distance.run.json ${args} \\
        --index=${quote(index)} --metric=${quote(metric)} --output=${prefix}.tsv
    ${versions(task, 'obi-distance')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.tsv ${prefix}.distance.run.json
    ${versions(task, 'obi-distance')}
    """
}
