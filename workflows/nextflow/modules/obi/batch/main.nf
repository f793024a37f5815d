include { chosenFlags; quote; resources; sampleFlag; stem; verify; versions } from '../command'

process OBI_BATCH {
    tag "${stem(meta)}"
    label 'process_medium'
    label 'obi_sample'

    conda "${moduleDir}/environment.yml"
    container 'localhost/obi:0.2.0'

    input:
    tuple val(meta), path(files, stageAs: 'input*', arity: '1..*'), val(min_count)
    val(phases)

    output:
    tuple val(meta), path('*.{drp,cnt,cmp,utg,obi}', arity: '1'), emit: result
    tuple val(meta), path('*.histo'), emit: spectrum, optional: true
    tuple val(meta), path('*.run.json', arity: '1..*'), emit: report
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def args2 = task.ext.args2 ?: ''
    def args3 = task.ext.args3 ?: ''
    def args4 = task.ext.args4 ?: ''
    def args5 = task.ext.args5 ?: ''
    def prefix = quote(task.ext.prefix ?: stem(meta))
    def flags = [
        derep: "${args} ${chosenFlags(meta)}",
        count: "${args2} --spectrum=${prefix}.histo",
        compact: "${args3} --min-count ${min_count}",
        unitig: args4,
        mphf: "${args5} ${sampleFlag(meta)}",
    ]
    def pipe = phases.collect { phase ->
        def source = phase == phases.first() ? quote(files) : '-'
        "obi-${phase} ${resources(task, phases.size())} --report=${prefix}.${phase}.run.json ${flags[phase]} ${source}"
    }
    def extension = [derep: 'drp', count: 'cnt', compact: 'cmp', unitig: 'utg', mphf: 'obi'][phases.last()]
    """
    # When one tool runs short of memory its neighbours fail too, and their status must not hide the cause.
    ${pipe.join(' | ')} --output=${prefix}.${extension} || {
        [[ " \${PIPESTATUS[*]} " =~ \\ (3|134|137)\\  ]] && exit "\${BASH_REMATCH[1]}"
        exit 1
    }
    ${extension == 'obi' ? verify(task, "${prefix}.obi") : ''}
    ${versions(task, 'obi-derep')}
    """

    stub:
    def prefix = quote(task.ext.prefix ?: stem(meta))
    """
    touch -- ${prefix}.${phases.last() == 'count' ? 'cnt' : 'obi'} ${prefix}.histo ${prefix}.batch.run.json
    ${versions(task, 'obi-derep')}
    """
}
