include { quote; resources; stem; versions } from '../command'

process OBI_SELECT {
    tag "${stem(meta)}"
    label 'obi_sample'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1'), val(within), val(without)

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def groups = within.collect { sample -> "--in=${sample}" } + without.collect { sample -> "--not-in=${sample}" }
    """
    obi-select ${resources(task, 1)} --report=${prefix}.select.run.json ${args} \\
        --index=${quote(index)} --output=${prefix}.obi ${quote(groups)}
    ${versions(task, 'obi-select')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.select.run.json
    ${versions(task, 'obi-select')}
    """
}
