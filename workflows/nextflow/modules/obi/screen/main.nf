include { quote; resources; stem; versions } from '../command'

process OBI_SCREEN {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(reads, stageAs: 'reads?/*', arity: '1..*')
    tuple val(meta2), path(references, stageAs: 'references/*', arity: '1')

    output:
    tuple val(meta), path('*.screen.tsv', arity: '1'), emit: table
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def source = reads.first().name.endsWith('.obi') ? '--reads-index=' : ''
    """
    obi-screen ${resources(task, 1)} --report=${prefix}.screen.run.json ${args} \\
        --index=${quote(references)} --output=${prefix}.screen.tsv ${source}${quote(reads)}
    ${versions(task, 'obi-screen')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.screen.tsv ${prefix}.screen.run.json
    ${versions(task, 'obi-screen')}
    """
}
