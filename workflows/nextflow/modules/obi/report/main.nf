include { quote; resources; stem; versions } from '../command'

process OBI_REPORT {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'input/*', arity: '1..*')

    output:
    tuple val(meta), path('*.html', arity: '1'), emit: html
    tuple val(meta), path('multiqc'), emit: multiqc
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    obi-report ${resources(task, 1)} ${args} --multiqc=multiqc --output=${prefix}.html input/
    ${versions(task, 'obi-report')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    mkdir multiqc
    touch -- ${prefix}.html
    ${versions(task, 'obi-report')}
    """
}
