// Turns parameters into checked values. From Nextflow 26.04 on, all that come from the command line are strings.

def readSettings(given) {
    def schema = moduleDir.resolveSibling('nextflow_schema.json')
    def rules = new groovy.json.JsonSlurper()
        .parseText(schema.text)['$defs']
        .collectEntries { _title, group -> group['properties'] }
    def unknown = given.keySet().find { name -> !rules.containsKey(name) }
    if (unknown) {
        error("--${unknown} is not a parameter; --help lists them")
    }
    def settings = rules.collectEntries { name, rule -> [name, convert(name, given[name], rule)] }
    if (settings.help) {
        def lines = rules.collect { name, rule -> "  --${name.padRight(18)}${rule.description}" }
        println("Usage: nextflow run PIPELINE --input samples.csv [PARAMETERS]\n\n${lines.join('\n')}")
        exit(0)
    }
    if (!settings.input) {
        error('--input is missing; give it the sample sheet')
    }
    checkTogether(settings)
    return settings
}

// Refuses what would be ignored, or what a tool would refuse only after every sample is built.
// workflows/snakemake/needs.py keeps the same rules.
def checkTogether(settings) {
    def has_kmers = settings.evidence != 'approx'
    def searches = settings.locate || settings.pcr
    def needs = [
        ['locate', settings.reference, '--reference'],
        ['mismatches', searches, '--locate or --pcr'],
        ['exact_3prime', searches, '--locate or --pcr'],
        ['forward', settings.pcr && settings.reverse, '--pcr and --reverse'],
        ['reverse', settings.pcr && settings.forward, '--pcr and --forward'],
        ['primers', settings.pcr && !settings.forward, '--pcr, and no --forward or --reverse'],
        ['pcr', settings.primers || settings.forward, '--primers, or --forward and --reverse'],
        ['min_length', settings.pcr, '--pcr'],
        ['max_length', settings.pcr, '--pcr'],
        ['max_length', (settings.max_length ?: 0) >= (settings.min_length ?: 0), 'to be at least --min_length'],
        ['circular', settings.pcr, '--pcr'],
        ['keep_primers', settings.pcr, '--pcr'],
        ['jukes_cantor', settings.distance in ['mash', 'skim'], '--distance to be mash or skim'],
        ['tree', !(settings.distance in [null, 'containment']), '--distance with any metric but containment'],
        ['bootstrap', settings.tree, '--tree'],
        ['min_identity', settings.screen, '--screen'],
        ['assembly_reads', settings.assembly, '--assembly'],
        ['assembly', has_kmers && !settings.no_counts, '--no_counts to be false, and --evidence to be dense or exact'],
        ['graph', has_kmers, '--evidence to be dense or exact'],
        ['graph_links', settings.graph == 'fasta', '--graph to be fasta'],
    ]
    needs.each { name, is_met, need ->
        if (settings[name] && !is_met) {
            error("--${name} needs ${need}")
        }
    }
    if (settings.distance == 'skim' && settings.no_counts) {
        error('--distance skim needs --no_counts to be false')
    }
}

def convert(name, value, rule) {
    if (value == null) {
        return null
    }
    // A file of parameters may give several samples as a list.
    def text = (value instanceof List) ? value.join(',') : value.toString()
    def types = [rule.type].flatten()
    if ('boolean' in types) {
        if (!['true', 'false'].contains(text.toLowerCase())) {
            error("--${name} is '${text}'; expected true or false")
        }
        return text.toBoolean()
    }
    def is_integer = 'integer' in types && text ==~ '[0-9]{1,18}'
    if (is_integer || 'number' in types && text ==~ '[0-9]*\\.?[0-9]+([eE]-?[0-9]{1,3})?') {
        def number = text.toBigDecimal()
        if (number >= rule.minimum && (rule.maximum == null || number <= rule.maximum)) {
            return 'number' in types ? number : number <= Integer.MAX_VALUE ? number.intValue() : number.longValue()
        }
    }
    else if (rule.format == 'file-path') {
        def path = file(text, glob: false)
        if (!path.isFile()) {
            error("--${name}: there is no file ${path.toUriString()}")
        }
        return path
    }
    else if ('string' in types && (rule['enum'] ? text in rule['enum'] : text ==~ (rule.pattern ?: '.+'))) {
        return text
    }
    error("--${name} is '${text}'; expected ${expectation(rule, types)}")
}

def expectation(rule, types) {
    if (rule.minimum == null && rule.pattern) {
        return "text that matches ${rule.pattern}"
    }
    if (rule.minimum == null) {
        return rule['enum'] ? "one of ${rule['enum'].join(', ')}" : 'some text'
    }
    def range = rule.maximum == null ? "of at least ${rule.minimum}" : "from ${rule.minimum} to ${rule.maximum}"
    return "${'number' in types ? 'a number' : 'an integer'} ${range}${'string' in types ? ', or auto' : ''}"
}

// The samples that a comma-separated parameter names.
def sampleList(name, text, known) {
    def listed = text ? text.tokenize(',').collect { item -> item.trim() } : []
    def stranger = listed.find { item -> !known.contains(item) }
    if (stranger != null) {
        error("--${name} names '${stranger}', which is not a sample of the sheet")
    }
    return listed
}
