include { quote; resources; stem; versions } from '../command'

process OBI_DEREP {
    tag "${stem(meta)}"
    label 'process_single'
    label 'obi_partition'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(skm, stageAs: 'lane*.skm', arity: '1..*')

    output:
    tuple val(meta), path('*.drp', arity: '1'), emit: drp
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-derep ${resources(task, 1)} --report=${prefix}.derep.run.json ${args} \\
        --output=${prefix}.drp ${quote(skm)}
    ${versions(task, 'obi-derep')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.drp ${prefix}.derep.run.json
    ${versions(task, 'obi-derep')}
    """
}
