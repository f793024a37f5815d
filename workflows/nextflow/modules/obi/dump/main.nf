include { quote; resources; stem; versions } from '../command'

process OBI_DUMP {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'files?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.txt', arity: '1'), emit: text
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-dump ${resources(task, 1)} --report=${prefix}.dump.run.json ${args} \\
        --output=${prefix}.txt ${quote(files)}
    ${versions(task, 'obi-dump')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.txt ${prefix}.dump.run.json
    ${versions(task, 'obi-dump')}
    """
}
