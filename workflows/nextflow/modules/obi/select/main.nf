include { quote; resources; stem; verify; versions } from '../command'

process OBI_SELECT {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1'), val(within), val(without)

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def groups = within.collect { sample -> "--in=${sample}" } + without.collect { sample -> "--not-in=${sample}" }
    """
    obi-select ${resources(task, 1)} --report=${prefix}.select.run.json ${args} \\
        --index=${quote(index)} --output=${prefix}.obi ${quote(groups)}
    ${verify(task, "${prefix}.obi")}
    ${versions(task, 'obi-select')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.select.run.json
    ${versions(task, 'obi-select')}
    """
}
