include { isFolder; quote; resources; stem; versions } from '../command'

process OBI_GATHER {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(partitions, stageAs: 'input/*', arity: '1..*')

    output:
    tuple val(meta), path('*.obi', arity: '1'), emit: index
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    if ${isFolder(meta)}; then
        mkdir ./${prefix}.obi
        for file in ${quote(partitions)}; do
            member=./${prefix}.obi/part_\${file##*[./]part_}
            ln -L "\$file" "\$member" 2> /dev/null || cp "\$file" "\$member"
        done
    else
        cat ${quote(partitions)} > ${prefix}.obi
    fi
    obi-info ${resources(task, 1)} --whole --quick ${args} ./${prefix}.obi
    ${versions(task, 'obi-info')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.obi
    ${versions(task, 'obi-info')}
    """
}
