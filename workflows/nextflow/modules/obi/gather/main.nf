include { quote; resources; stem; versions } from '../command'

process OBI_GATHER {
    tag "${stem(meta)}"
    label 'obi_sample'

    input:
    tuple val(meta), path(partitions, stageAs: 'input/*', arity: '1..*')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    cat ${quote(partitions)} > ${prefix}.obi
    obi-info ${resources(task, 1)} --whole --verify ${args} ./${prefix}.obi
    ${versions(task, 'obi-info')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi
    ${versions(task, 'obi-info')}
    """
}
