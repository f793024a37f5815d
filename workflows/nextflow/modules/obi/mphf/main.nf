include { quote; resources; sampleFlag; stem; verify; versions } from '../command'

process OBI_MPHF {
    tag "${stem(meta)}"
    label 'process_single'
    label 'obi_partition'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(utg, stageAs: 'input/*', arity: '1')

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
    obi-mphf ${resources(task, 1)} --report=${prefix}.mphf.run.json ${args} \\
        ${sampleFlag(meta)} --output=${prefix}.obi ${quote(utg)}
    ${verify(task, "${prefix}.obi")}
    ${versions(task, 'obi-mphf')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.mphf.run.json
    ${versions(task, 'obi-mphf')}
    """
}
