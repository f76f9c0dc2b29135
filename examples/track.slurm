#!/bin/bash
# Inverts a survey line on two nodes. Submit it again after a time-out, and it goes on.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --time=02:00:00

# Load the cluster's MPI here, and an environment with geoacoustic[mpi].
srun geoacoustic track line.toml -o line.nc --resume --threads "$SLURM_CPUS_PER_TASK"
