include { quote; resources; stem; versions } from '../command'

process OBI_QV {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1')
    tuple val(meta2), path(assembly, stageAs: 'assembly?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.qv.tsv', arity: '1'), emit: table
    tuple val(meta), path('*.unsupported.bed', arity: '1'), emit: bed
    tuple val(meta), path('*.copies.tsv', arity: '1'), emit: spectrum
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-qv ${resources(task, 1)} --report=${prefix}.qv.run.json ${args} --index=${quote(index)} \\
        --bed=${prefix}.unsupported.bed --spectrum=${prefix}.copies.tsv --output=${prefix}.qv.tsv ${quote(assembly)}
    ${versions(task, 'obi-qv')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.qv.tsv ${prefix}.unsupported.bed ${prefix}.copies.tsv ${prefix}.qv.run.json
    ${versions(task, 'obi-qv')}
    """
}
