include { chosenFlags; isFolder; quote; resources; sampleFlag; stem; verify; versions } from '../command'

process OBI_IMPORT {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(counts, stageAs: 'counts?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-import ${resources(task, 1)} --report=${prefix}.import.run.json ${args} ${chosenFlags(meta)} \\
        ${sampleFlag(meta)} --output=${prefix}.obi${isFolder(meta) ? '/' : ''} ${quote(counts)}
    ${verify(task, "${prefix}.obi")}
    ${versions(task, 'obi-import')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.import.run.json
    ${versions(task, 'obi-import')}
    """
}
