include { quote; resources; stem; versions } from '../command'

process OBI_TREE {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1..*')
    val(metric)

    output:
    tuple val(meta), path('*.nwk', arity: '1'), emit: tree
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def source = index.first().name.endsWith('.dst') ? '--combine' : '--index'
    """
    obi-distance ${resources(task, 1)} --report=${prefix}.tree.run.json ${args} \\
        --metric=${quote(metric)} --format=newick --output=${prefix}.nwk ${source} ${quote(index)}
    ${versions(task, 'obi-distance')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.nwk ${prefix}.tree.run.json
    ${versions(task, 'obi-distance')}
    """
}
