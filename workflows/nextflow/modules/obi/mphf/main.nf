include { quote; resources; stem; versions } from '../command'

process OBI_MPHF {
    tag "${stem(meta)}"
    label 'obi_partition'

    input:
    tuple val(meta), path(utg, stageAs: 'input/*', arity: '1')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-mphf ${resources(task, 1)} --report=${prefix}.mphf.run.json ${args} \\
        --sample=${quote(meta.name ?: meta.id)} --output=${prefix}.obi ${quote(utg)}
    ${versions(task, 'obi-mphf')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.mphf.run.json
    ${versions(task, 'obi-mphf')}
    """
}
