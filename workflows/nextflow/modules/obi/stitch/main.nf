include { quote; resources; stem; versions } from '../command'

process OBI_STITCH {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'files?/*', arity: '1..*')
    val(format)

    output:
    tuple val(meta), path('*.{fa,gfa}', arity: '1'), emit: graph
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def ending = [fasta: 'unitigs.fa', gfa: 'graph.gfa', simplitigs: 'simplitigs.fa'][format]
    """
    obi-stitch ${resources(task, 1)} --report=${prefix}.stitch.run.json ${args} \\
        --format=${quote(format)} --output=${prefix}.${ending} ${quote(files)}
    ${versions(task, 'obi-stitch')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def ending = [fasta: 'unitigs.fa', gfa: 'graph.gfa', simplitigs: 'simplitigs.fa'][format]
    """
    touch -- ${prefix}.${ending} ${prefix}.stitch.run.json
    ${versions(task, 'obi-stitch')}
    """
}
