# The Python blocks of docs/python.md in release 3.
import dkmer

genomes = dkmer.sketch(samples="samples.csv", output="python.zarr")
result = genomes.compare()

pairs = result.pairs()
close = result.pairs("ani", threshold=0.99)
matrix = result.matrix("ani")
figure = result.plot(color_by="host")
result.write("distances.phy", format="phylip")

lazy = result.to_dask("mash")
sparse = result.to_sparse("ani", threshold=0.95)

aligned = dkmer.compare("bins/", align=True)
identities = aligned.matrix("aligned-ani")

clusters = dkmer.cluster("bins/", threshold=0.95, align=True, quality="quality_report.tsv")

cohort = dkmer.snps(samples="cases.csv")
distances = cohort.compare(mask_recombination=True).matrix()
genotypes = cohort.dataset()["call_genotype"]

copies = dkmer.locate("bins/", "queries/genes.fa", best=True)

genomes = dkmer.open("python.zarr")
samples = genomes.samples()
hits = genomes.search("new/isolate.fa", metric="ani", top=3).pairs()

of_pigs = genomes.select(samples.loc[samples["host"] == "pig", "name"])
newick = genomes.select(["alpha", "alpha_99", "alpha_95"]).tree()

profiles = genomes.profile("reads/", paired=True, taxonomy="lineages.csv")
unexplained = profiles.attrs["unexplained"]
by_genus = dkmer.taxon_table(profiles, "genus")

table = dkmer.count("alpha.fa", k=21)
spectrum = table.histo()
kmers, counts = table.to_dask()
first_counts = table.query(kmers[:1000].compute())

other = dkmer.count("alpha_99.fa", k=21)
only_in_alpha = dkmer.subtract([table, other])
both = dkmer.matrix({"alpha": table, "alpha_99": other})

plasmids = dkmer.sketch({"a": "GATTACAGATTACACCGT", "b": ["ACAGATTACACC", "TTTT"]}, k=7, scaled=1)

sketch = dkmer.SetMin({1: 1000, 2: 2, 7: 1}, epsilon=0.001)  # 1,000 keys have the label 1.
sketch.add(["CAT", "TAG", "GAT"], [2, 2, 7])
sketch.query(["TAG", "GAT"])

ours, theirs = dkmer.IBLT(max_diff=10), dkmer.IBLT(max_diff=10)
ours.insert(range(100_000))
theirs.insert(range(2, 100_001))
ours.subtract(dkmer.IBLT.from_bytes(theirs.to_bytes()))
assert ours.peel() == ([0, 1], [100_000])
