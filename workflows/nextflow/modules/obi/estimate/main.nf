include { quote; resources; stem; versions } from '../command'

process OBI_ESTIMATE {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'files?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.estimate.json', arity: '1'), emit: estimate
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-estimate ${resources(task, 1)} --report=${prefix}.estimate.run.json ${args} \\
        --output=${prefix}.estimate.json ${quote(files)}
    ${versions(task, 'obi-estimate')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.estimate.json ${prefix}.estimate.run.json
    ${versions(task, 'obi-estimate')}
    """
}
