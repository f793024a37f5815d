include { batchSize; chosenFlags; quote; resources; stem; versions } from '../command'

process OBI_SCATTER {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(sequences, stageAs: 'sequences?/*', arity: '1..*')
    val(partition_bits)

    output:
    tuple val(meta), path('part_*.skm', arity: '1..*'), emit: skm
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-scatter ${resources(task, 1)} --report=${prefix}.scatter.run.json ${args} ${chosenFlags(meta)} \\
        --partition-bits ${partition_bits} --batch-size ${batchSize(meta)} --output=./ ${quote(sequences)}
    ${versions(task, 'obi-scatter')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def last = ((1 << partition_bits) - 1).intdiv(batchSize(meta))
    """
    printf 'part_%05d.skm\\n' {0..${last}} | xargs touch -- ${prefix}.scatter.run.json
    ${versions(task, 'obi-scatter')}
    """
}
