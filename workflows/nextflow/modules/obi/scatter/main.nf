include { quote; resources; stem; versions } from '../command'

process OBI_SCATTER {
    tag "${stem(meta)}"
    label 'obi_sample'

    input:
    tuple val(meta), path(sequences, stageAs: 'sequences?/*', arity: '1..*')
    val(partition_bits)

    output:
    tuple val(meta), path('part_*.skm', arity: '1..*'), emit: skm
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-scatter ${resources(task, 1)} --report=${prefix}.scatter.run.json ${args} \\
        --partition-bits ${partition_bits} --output=./ ${quote(sequences)}
    ${versions(task, 'obi-scatter')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    printf 'part_%05d.skm\\n' {0..${(1 << partition_bits) - 1}} | xargs touch -- ${prefix}.scatter.run.json
    ${versions(task, 'obi-scatter')}
    """
}
