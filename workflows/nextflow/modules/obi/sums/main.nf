include { quote; resources; stem; versions } from '../command'

process OBI_SUMS {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1')

    output:
    tuple val(meta), path('*.dst', arity: '1'), emit: sums
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-distance ${resources(task, 1)} --report=${prefix}.sums.run.json ${args} \\
        --partial --index=${quote(index)} --output=${prefix}.dst
    ${versions(task, 'obi-distance')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.dst ${prefix}.sums.run.json
    ${versions(task, 'obi-distance')}
    """
}
