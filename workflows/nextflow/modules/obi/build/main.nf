include { quote; resources; stem; versions } from '../command'

process OBI_BUILD {
    tag "${stem(meta)}"
    label 'obi_sample'

    input:
    tuple val(meta), path(sequences, stageAs: 'sequences?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.histo', arity: '1'), emit: spectrum
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-build ${resources(task, 1)} --report=${prefix}.build.run.json ${args} \\
        --sample=${quote(meta.name ?: meta.id)} --spectrum=${prefix}.histo --output=${prefix}.obi ${quote(sequences)}
    ${versions(task, 'obi-build')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.histo ${prefix}.build.run.json
    ${versions(task, 'obi-build')}
    """
}
