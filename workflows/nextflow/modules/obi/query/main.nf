include { quote; resources; stem; versions } from '../command'

process OBI_QUERY {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1')
    tuple val(meta2), path(sequences, stageAs: 'sequences?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.query.tsv', arity: '1'), emit: hits
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-query ${resources(task, 1)} --report=${prefix}.query.run.json ${args} \\
        --index=${quote(index)} --output=${prefix}.query.tsv ${quote(sequences)}
    ${versions(task, 'obi-query')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.query.tsv ${prefix}.query.run.json
    ${versions(task, 'obi-query')}
    """
}
