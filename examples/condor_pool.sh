#!/bin/bash
# Run a sharded survey on a one-machine HTCondor pool, evict one of its jobs on the way, and
# check that the job resumes and that the merged table equals a single run's.
#
#     examples/condor_pool.sh NEW_FOLDER [--transfer-files]
#
# Run it as an ordinary user, with pycbc_chi2acc, its python and condor_master on PATH. The pool
# lives in NEW_FOLDER, listens on loopback alone, admits only you, and ends with the script.
#
# PyPI's and conda-forge's htcondor have no daemons. Debian 13 has them:
#
#     apt-get install --no-install-recommends condor
#
# On an older system, install that package in a chroot (debootstrap --variant=minbase trixie DIR),
# bind-mount your Python environment into it, and run the script there.
set -euo pipefail

mkdir "${1:?usage: $0 NEW_FOLDER [--transfer-files]}"
cd "$1"
mkdir -p pool/{log,spool,execute}
release=$(dirname "$(dirname "$(command -v condor_master)")")
me="$(id -un)@*"
unset "${!OPENBLAS_@}" # the jobs will not see these, and they can change the last digit

export CONDOR_CONFIG=$PWD/pool/config
cat > "$CONDOR_CONFIG" <<END
RELEASE_DIR = $release
LIBEXEC = $release/libexec/condor
LOCAL_DIR = $PWD/pool
use ROLE : Personal
NUM_CPUS = 1

# Reachable from this machine alone, by this user alone.
CONDOR_HOST = 127.0.0.1
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = False
ENABLE_IPV6 = False
SEC_DEFAULT_AUTHENTICATION = REQUIRED
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
$(for level in READ WRITE DAEMON NEGOTIATOR ADMINISTRATOR; do echo "ALLOW_$level = $me"; done)

# Report to nobody, and leave the host as it is.
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
MAIL = /bin/true
ENABLE_KERNEL_TUNING = False
BASE_CGROUP =
DOCKER_PERFORM_TEST = False
STARTD_DETECT_GPUS =
MOUNT_UNDER_SCRATCH =

# As many pools do.
SUBMIT_ALLOW_GETENV = False

# React in seconds, not minutes.
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
UPDATE_INTERVAL = 5
SCHEDD_INTERVAL = 5
DAGMAN_USER_LOG_SCAN_INTERVAL = 1
END

await() { # SECONDS COMMAND...
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for: ${*:2}" >&2; exit 1; }
        sleep 0.2
    done
}
pool_is_up() { [[ $(condor_status -af Name 2> /dev/null) ]] && condor_q &> /dev/null; }
# The counts that the progress bars in some logs have shown.
progress() { cat "$@" 2> /dev/null | grep -aoE '[0-9]+/20' | cut -d/ -f1; }
# A running job's log is in the DAG's folder or, if files are transferred, in the pool's.
log=merged.hdf.dag/logs/shard-0.err
rows_done() { progress "$log" pool/execute/dir_*/_condor_stderr | tail -n 1 || true; }
has_rows() { (($(rows_done) + 0 >= 3)); }
was_evicted() { grep -q "Job was evicted" merged.hdf.dag/survey.dag.nodes.log; }

condor_master -foreground &
trap "kill -QUIT $!; wait" EXIT
await 60 pool_is_up

printf "10 1e-22\n100 4e-24\n2000 2e-23\n" > asd.txt
survey=(
    survey --signal-approximant IMRPhenomXAS
    --template-approximant 'TaylorF2:mtotal < 4' IMRPhenomD:else
    --params mass1:10:40 mass2:5:10 spin1z:-0.5:0.5 --num-points 60
    --asd-file asd.txt --segment-length 32 --snr 20
    --chisq-bins "0.4*get_freq('fSEOBNRv2Peak', params.mass1, params.mass2, 0, 0)**(2./3.)"
)
submit=$(pycbc_chi2acc dag "${@:2}" --num-shards 3 --request-memory 1GB --request-disk 100MB \
    --accounting-group example.chi2acc "${survey[@]}" --output-file merged.hdf --verbose)
echo "$submit"
eval "$submit" > /dev/null

await 180 has_rows
before=$(rows_done)
condor_vacate_job -constraint 'DAGNodeName == "shard:0"'
await 60 was_evicted
echo "Shard 0 was evicted after $before of its 20 rows."

condor_wait -wait 900 merged.hdf.dag/survey.dag.dagman.log
await 30 grep "EXITING WITH STATUS 0" merged.hdf.dag/survey.dag.dagman.out

# The log is that of the second start, and its progress bar begins at the rows that were kept.
began=$(progress "$log" | sed -n 1p)
echo "Its second start began with $began rows done."
((before <= began && began < 20))

pycbc_chi2acc "${survey[@]}" --output-file single.hdf > /dev/null
python - <<END
from numpy.testing import assert_equal
from pycbc_chi2acc import read_results

merged, single = (read_results(f"{name}.hdf", bins=True) for name in ("merged", "single"))
assert merged.colnames == single.colnames and not any(single["error"])
for name in single.colnames:
    assert_equal(list(merged[name]), list(single[name]), name)
print(f"The merged table equals the single run's: {len(single)} rows, {len(single.columns)} columns.")
END
