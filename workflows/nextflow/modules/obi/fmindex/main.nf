include { quote; resources; stem; versions } from '../command'

process OBI_FMINDEX {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(reference, stageAs: 'reference?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.fmi', arity: '1'), emit: index
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-fmindex ${resources(task, 1)} --report=${prefix}.fmindex.run.json ${args} \\
        --output=${prefix}.fmi ${quote(reference)}
    ${versions(task, 'obi-fmindex')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.fmi ${prefix}.fmindex.run.json
    ${versions(task, 'obi-fmindex')}
    """
}
