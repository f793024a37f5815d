include { quote; resources; stem; versions } from '../command'

process OBI_DISTANCE {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(index, stageAs: 'input/*', arity: '1..*')
    val(metric)

    output:
    tuple val(meta), path('*.tsv', arity: '1'), emit: table
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions
    tuple val(meta), path('profiles/*.tsv'), emit: profiles, optional: true
    tuple val(meta), path('*.log', arity: '1'), emit: log

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def source = index.first().name.endsWith('.dst') ? '--combine' : '--index'
    def profiles = metric == 'skim' ? "--profiles=profiles/${prefix}.tsv" : ''
    """
    set -o pipefail
    ${profiles ? 'mkdir profiles' : ''}
    obi-distance ${resources(task, 1)} --report=${prefix}.distance.run.json ${args} ${profiles} \\
        --metric=${quote(metric)} --output=${prefix}.tsv ${source} ${quote(index)} 2>&1 | tee ./${prefix}.log >&2
    ${versions(task, 'obi-distance')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    ${metric == 'skim' ? "mkdir profiles; touch profiles/${prefix}.tsv" : ''}
    touch -- ${prefix}.tsv ${prefix}.log ${prefix}.distance.run.json
    ${versions(task, 'obi-distance')}
    """
}
