include { quote; resources; stem; versions } from '../command'

process OBI_INFO {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'files?/*', arity: '1..*')

    output:
    tuple val(meta), path('*.info.json', arity: '1'), emit: json
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-info ${resources(task, 1)} --json ${args} --output=${prefix}.info.json ${quote(files)}
    ${versions(task, 'obi-info')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.info.json
    ${versions(task, 'obi-info')}
    """
}
