include { quote; resources; stem; versions } from '../command'

process OBI_UNITIG {
    tag "${stem(meta)}"
    label 'process_single'
    label 'obi_partition'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(cmp, stageAs: 'input/*', arity: '1')

    output:
    tuple val(meta), path('*.utg', arity: '1'), emit: utg
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-unitig ${resources(task, 1)} --report=${prefix}.unitig.run.json ${args} \\
        --output=${prefix}.utg ${quote(cmp)}
    ${versions(task, 'obi-unitig')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.utg ${prefix}.unitig.run.json
    ${versions(task, 'obi-unitig')}
    """
}
