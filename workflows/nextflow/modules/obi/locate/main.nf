include { quote; resources; stem; versions } from '../command'

process OBI_LOCATE {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(patterns, stageAs: 'patterns?/*', arity: '1..*')
    tuple val(meta2), path(index, stageAs: 'input/*', arity: '1')

    output:
    tuple val(meta), path('*.bed', arity: '1'), emit: bed
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-locate ${resources(task, 1)} --report=${prefix}.locate.run.json ${args} \\
        --index=${quote(index)} --output=${prefix}.bed ${quote(patterns)}
    ${versions(task, 'obi-locate')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.bed ${prefix}.locate.run.json
    ${versions(task, 'obi-locate')}
    """
}
