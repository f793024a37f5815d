include { quote; resources; stem; versions } from '../command'

process OBI_STITCHSTEP {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'files?/*', arity: '1..*')
    val(step)
    val(format)
    val(partition_bits)
    val(ranges_per_file)

    output:
    tuple val(meta), path('part_*.{frg,pat}', arity: '1..*'), emit: ranges
    tuple val(meta), path('*.run.json', arity: '1'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def extension = step == 'deal' ? 'frg' : 'pat'
    def last = ((1 << partition_bits) - 1).intdiv(ranges_per_file)
    """
    obi-stitch ${resources(task, 1)} --report=${prefix}.${step}.run.json ${args} \\
        --partial --format=${quote(format)} --output=ranges/ ${quote(files)}
    ranges=(ranges/part_*)
    for number in {0..${last}}; do
        printf '%s\\0' "\${ranges[@]:number * ${ranges_per_file}:${ranges_per_file}}" |
            xargs -0 cat > "\$(printf 'part_%05d.${extension}' "\$number")"
    done
    rm -r ranges
    ${versions(task, 'obi-stitch')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def extension = step == 'deal' ? 'frg' : 'pat'
    def last = ((1 << partition_bits) - 1).intdiv(ranges_per_file)
    """
    printf 'part_%05d.${extension}\\n' {0..${last}} | xargs touch -- ${prefix}.${step}.run.json
    ${versions(task, 'obi-stitch')}
    """
}
