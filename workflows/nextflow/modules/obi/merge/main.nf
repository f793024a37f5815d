include { chosenFlags; quote; resources; stem; verify; versions } from '../command'

process OBI_MERGE {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(indexes, stageAs: 'indexes?/*', arity: '1..*')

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
    obi-merge ${resources(task, 1)} --report=${prefix}.merge.run.json ${args} ${chosenFlags(meta)} \\
        --output=${prefix}.obi ${quote(indexes)}
    ${verify(task, "${prefix}.obi")}
    ${versions(task, 'obi-merge')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.merge.run.json
    ${versions(task, 'obi-merge')}
    """
}
