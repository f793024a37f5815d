include { quote; resources; stem; versions } from '../command'

process OBI_DEREP {
    tag "${stem(meta)}"
    label 'obi_partition'

    input:
    tuple val(meta), path(skm, stageAs: 'lane*.skm', arity: '1..*')

    output:
    tuple val(meta), path('*.drp', arity: '1'), emit: drp
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-derep ${resources(task, 1)} --report=${prefix}.derep.run.json ${args} \\
        --output=${prefix}.drp ${quote(skm)}
    ${versions(task, 'obi-derep')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.drp ${prefix}.derep.run.json
    ${versions(task, 'obi-derep')}
    """
}
