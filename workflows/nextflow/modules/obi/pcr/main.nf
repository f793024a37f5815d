include { quote; resources; stem; versions } from '../command'

process OBI_PCR {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(library, stageAs: 'library?/*', arity: '1..*')
    tuple val(meta2), path(primers, stageAs: 'primers/*', arity: '0..*')
    val(is_index)

    output:
    tuple val(meta), path('*.amplicons.*', arity: '1'), emit: amplicons
    tuple val(meta), path('*.pcr.json', arity: '1'), emit: summary
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def table = primers ? "--primers=${quote(primers)}" : ''
    def source = is_index ? '--index=' : ''
    """
    obi-pcr ${resources(task, 1)} --report=${prefix}.pcr.run.json ${args} ${table} \\
        --summary=${prefix}.pcr.json --output=${prefix}.amplicons.${ampliconEnding(args)} ${source}${quote(library)}
    ${versions(task, 'obi-pcr')}
    """

    stub:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.amplicons.${ampliconEnding(args)} ${prefix}.pcr.json ${prefix}.pcr.run.json
    ${versions(task, 'obi-pcr')}
    """
}

// The ending that goes with the --format among the flags.
def ampliconEnding(args) {
    def flags = args.toString().replace('=', ' ')
    return ['bed', 'tsv'].find { name -> flags.contains("--format ${name}") } ?: 'fa'
}
