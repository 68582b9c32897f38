// Sketch a folder of genomes, and compare all against all.
//
//   nextflow run deploy/main.nf --genomes genomes --cpus 8
//
// Each task gets the cores and the memory that its process asks for, and dkmer is told of both.

params.genomes = 'genomes'
params.outdir = 'results'
params.cpus = 1

process DKMER_COMPARE {
    cpus params.cpus
    memory 4.GB
    publishDir params.outdir, mode: 'copy'

    input:
    path 'genomes'

    output:
    path 'genomes.zarr', emit: store
    path 'pairs.tsv', emit: pairs

    script:
    def limits = "--threads ${task.cpus} --memory ${task.memory.toBytes()}"
    """
    dkmer sketch genomes -o genomes.zarr ${limits}
    dkmer compare genomes.zarr -o pairs.tsv ${limits}
    """
}

workflow {
    DKMER_COMPARE(channel.fromPath(params.genomes, type: 'dir', checkIfExists: true))
}
