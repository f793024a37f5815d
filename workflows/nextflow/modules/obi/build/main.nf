include { chosenFlags; isFolder; quote; resources; sampleFlag; stem; verify; versions } from '../command'

process OBI_BUILD {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(sequences, stageAs: 'sequences?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    tuple val(meta), path('*.histo', arity: '1'), emit: spectrum
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions
    tuple val(meta), path('*.estimate.json', arity: '1'), emit: estimate

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def args2 = task.ext.args2 ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-build ${resources(task, 1)} --report=${prefix}.build.run.json ${args} ${chosenFlags(meta)} \\
        ${sampleFlag(meta)} --spectrum=${prefix}.histo --output=${prefix}.obi${isFolder(meta) ? '/' : ''} \\
        ${quote(sequences)}
    obi-estimate ${resources(task, 1)} ${args2} --histogram --output=${prefix}.estimate.json ./${prefix}.histo
    ${verify(task, "${prefix}.obi")}
    ${versions(task, 'obi-build')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi ${prefix}.histo ${prefix}.estimate.json ${prefix}.build.run.json
    ${versions(task, 'obi-build')}
    """
}
