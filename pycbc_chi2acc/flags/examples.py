"""The flags that several commands' examples share. The tests run every example."""

MODELS = "--signal-approximant IMRPhenomXHM --template-approximant IMRPhenomD"
NOISE = "--psd-model aLIGOZeroDetHighPower --segment-length 8"
RANGES = "--params mass1:30:60 mass2:10:20 inclination:0:1.5"
SEARCH = "--config-files search.ini --bank-file bank.hdf"
FILTER = "--filter-low-frequency-cutoff 20 --filter-sample-rate 2048"
MATCH = "--psd-model aLIGOZeroDetHighPower --match-file match.dat"
