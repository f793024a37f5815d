include { quote; resources; stem; versions } from '../command'

process OBI_SPECTRUM {
    tag "${stem(meta)}"
    label 'process_single'
    label 'obi_partition'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(spectra, stageAs: 'input/*', arity: '1..*')

    output:
    tuple val(meta), path('*.histo', arity: '1'), emit: spectrum
    tuple val(meta), path('*.estimate.json', arity: '1'), emit: estimate
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    awk '{ sum[\$1] += \$2 } END { for (n in sum) printf "%s %.0f\\n", n, sum[n] }' ${quote(spectra)} |
        sort -n > ${prefix}.histo
    obi-estimate ${resources(task, 1)} ${args} --histogram --output=${prefix}.estimate.json ./${prefix}.histo
    ${versions(task, 'obi-estimate')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.histo
    echo '{"min_count": 1}' > ${prefix}.estimate.json
    ${versions(task, 'obi-estimate')}
    """
}
