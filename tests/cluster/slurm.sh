#!/bin/bash
# Run kdl-bids on a private one-node Slurm, and compare it with a local run.
# As root, after: apt-get install slurmctld slurmd slurm-client munge iproute2
# The daemons get network and process namespaces of their own: they can reach and be reached on
# nothing but a private loopback, and they end with this script.
set -euo pipefail
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --pid --fork --kill-child --mount-proc bash "$0" --inside
fi
ip link set lo up
# Slurm resolves no IPv4 name, not even localhost, unless there is an address besides 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

dir=$(mktemp -d)
trap 'status=$?; ((status)) && tail -n 20 "$dir"/*.log; rm -rf "$dir"' EXIT
chmod 755 "$dir"
cd "$dir"
mkdir state spool
export SLURM_CONF=$dir/slurm.conf NIPYPE_NO_ET=1
node=$(hostname -s)
cat > slurm.conf <<CONF
ClusterName=kdl
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc=$dir/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
mungekey --create --keyfile munge.key
munged --key-file "$dir/munge.key" --socket "$dir/munge.socket" --pid-file "$dir/munge.pid" \
    --log-file "$dir/munge.log" --seed-file "$dir/munge.seed"
slurmctld
slurmd
timeout 60 bash -c 'until [[ $(sinfo --noheader --format %T) == idle ]]; do sleep 1; done'
sinfo --version

kdl demo demo --quiet
head -c 2000 demo/bids/sub-01/dwi/sub-01_tractogram.trx > demo/bids/sub-05/dwi/sub-05_tractogram.trx
printf 'plugin: SLURM\nplugin_args:\n  sbatch_args: --time=10\n' > plugin.yml

# The last subject is cut short, so each run must name it, end with 2, and finish the others.
study() {
    local status=0
    timeout 900 kdl-bids demo/bids "$@" group --n-bundles 3 --register 2> run.log || status=$?
    ((status == 2))
    grep 'error: sub-05: .*sub-05_tractogram.trx' run.log
}
study local
study slurm --use-plugin plugin.yml
diff local/group/bundles.tsv slurm/group/bundles.tsv
first=$(wc -l < jobs.txt)
study slurm --use-plugin plugin.yml
again=$(($(wc -l < jobs.txt) - first))
((first == 15 && again == 1))
echo "Slurm ran $first jobs with the local result; a rerun submitted only the damaged subject."
