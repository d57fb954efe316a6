"""The job scripts, run against stand-ins for the schedulers and for pmfrac."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from output.synthetic import Run

JOBS = Path(__file__).parents[1] / "jobs"

STAND_INS = {
    "sbatch": """
        export SLURM_JOB_ID=${JOB:-7} RANKS=${1#--ntasks=} SCRIPT=$2
        bash "$SCRIPT"
    """,
    "scontrol": """
        [ "$*" = "requeue 7" ] && SLURM_RESTART_COUNT=1 bash "$SCRIPT"
    """,
    # The batch shell is its parent; Slurm would signal that.
    "srun": 'BATCH_SHELL=$PPID exec "$@"',
    "qsub": """
        export PBS_JOBID=${JOB:-7$PBS_JOBID}
        export PBS_O_WORKDIR=$PWD PBS_O_QUEUE=work PBS_NODEFILE=$PWD/nodes
        export SELECT=$(grep -oP 'select=\\K\\S+' <<<"$*")
        seq "${SELECT%%:*}" >nodes
        cd / && bash "${!#}"
    """,
    "qstat": """
        printf '    Resource_List.select = %s\\n\\t%s\\n' "${SELECT:0:1}" "${SELECT:1}"
        echo "    Resource_List.walltime = 01:01:09"
    """,
    "mpiexec": 'RANKS=$2 exec "${@:3}"',
    # Takes its next line from `plan`: whether it outlasts the wall time, status, exit status.
    "python": """
        end() {
            mkdir -p "$output" && touch "$output/checkpoint.h5"
            echo "{\\"status\\": \\"$status\\"}" >"$output/summary.json"
            exit "$code"
        }
        output=$6
        read -r length status code <plan
        trap end USR1
        sed -i 1d plan
        (IFS='|' && echo "$RANKS|$*") >>runs
        [ "$length" != unlaunched ] || exit "$code"
        [ "$length" = long ] || end
        [ -z "$BATCH_SHELL" ] || kill -USR1 "$BATCH_SHELL"
        for _ in {1..600}; do sleep 0.1; done
        exit 99
    """,
}
SUBMIT = {
    "slurm": ["sbatch", "--ntasks=12", JOBS / "run.slurm"],
    "pbs": ["qsub", "-l", "select=12:ncpus=1:mpiprocs=1", JOBS / "run.pbs"],
}
RUN = "12|-m|pmfrac|-options_file|my case.opts|-output_dir|out/my case"

each_scheduler = pytest.mark.parametrize("scheduler", SUBMIT)


@pytest.fixture
def cluster(tmp_path):
    """Run a command on the mock cluster; return its exit status and the runs of pmfrac."""
    (tmp_path / "bin").mkdir()
    for name, body in STAND_INS.items():
        (tmp_path / "bin" / name).write_text("#!/bin/bash\n" + body)
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "my case.opts").touch()
    (tmp_path / "runs").touch()

    def run(command, plan, **variables):
        (tmp_path / "plan").write_text("\n".join(plan) + "\n")
        path = f"{tmp_path / 'bin'}:{os.environ['PATH']}"
        variables = {"PATH": path, "CASE": "my case.opts", "MARGIN": "3667", **variables}
        status = subprocess.run(command, cwd=tmp_path, env=variables, timeout=120).returncode
        return status, (tmp_path / "runs").read_text().splitlines()

    return run


@each_scheduler
def test_a_run_out_of_time_is_restarted(cluster, scheduler):
    plan = ["long stopped 0", "short finished 0"]
    assert cluster(SUBMIT[scheduler], plan) == (0, [RUN, RUN + "|-restart"])


@each_scheduler
@pytest.mark.parametrize("outcome", ["long finished 0", "long stopped 1", "short failed 2"])
def test_a_run_that_ended_or_failed_is_not_restarted(cluster, scheduler, outcome):
    assert cluster(SUBMIT[scheduler], [outcome]) == (int(outcome[-1]), [RUN])


@each_scheduler
def test_a_stop_on_request_is_final_and_a_new_job_starts_anew(cluster, scheduler):
    for _ in range(2):
        result = cluster(SUBMIT[scheduler], ["short stopped 0"], OPTIONS="-max_steps 5", MARGIN="0")
    assert result == (0, [RUN + "|-max_steps|5"] * 2)


AGAIN = {"SLURM_RESTART_COUNT": "1", "MARGIN": "0"}


@each_scheduler
def test_a_job_that_is_run_again_goes_on_from_its_own_checkpoint(cluster, scheduler):
    cluster(SUBMIT[scheduler], ["short none 137"], MARGIN="0")
    assert cluster(SUBMIT[scheduler], ["short finished 0"], **AGAIN) == (
        0,
        [RUN, RUN + "|-restart"],
    )


@each_scheduler
@pytest.mark.parametrize("launches", [0, 1])
def test_a_failed_launch_does_not_adopt_an_older_jobs_checkpoint(cluster, scheduler, launches):
    cluster(SUBMIT[scheduler], ["short stopped 0"], JOB="3", MARGIN="0")
    for _ in range(launches):  # or else the node failed before the script began
        cluster(SUBMIT[scheduler], ["unlaunched none 1"], MARGIN="0")
    assert cluster(SUBMIT[scheduler], ["short finished 0"], **AGAIN) == (0, [RUN] * (2 + launches))


@each_scheduler
@pytest.mark.parametrize("job", ["7", "another"])
def test_a_job_stops_if_another_run_has_taken_its_folder(
    cluster, scheduler, job, tmp_path, monkeypatch
):
    cluster(SUBMIT[scheduler], ["short none 137"], MARGIN="0")
    monkeypatch.setenv("PMFRAC_JOB", job)
    Run().simulate(tmp_path / "out/my case", 0)
    expected = (0, [RUN, RUN + "|-restart"]) if job == "7" else (2, [RUN])
    assert cluster(SUBMIT[scheduler], ["short finished 0"], **AGAIN) == expected


def test_pbs_refuses_a_wall_time_within_the_margin(cluster):
    assert cluster(SUBMIT["pbs"], [], MARGIN="3669") == (2, [])


@each_scheduler
def test_a_scaling_series_has_a_job_and_a_folder_for_each_rank_count(cluster, scheduler):
    command = [JOBS / "scaling.sh", scheduler, "my case.opts", "1", "4"]
    start = "-m|pmfrac|-options_file|my case.opts|-output_dir|out/my case-scaling"
    expected = [f"{ranks}|{start}/ranks-{ranks}" for ranks in (1, 4)]
    assert cluster(command, ["short finished 0"] * 2) == (0, expected)


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["lsf", "my case.opts", "1"],
        ["pbs", "absent.opts", "1"],
        ["pbs", "my case.opts"],
        ["slurm", "my case.opts", "1", "two"],
    ],
)
def test_a_bad_scaling_series_submits_nothing(cluster, arguments):
    assert cluster([JOBS / "scaling.sh", *arguments], []) == (2, [])


@pytest.mark.parametrize(
    ("program", "status", "message"),
    [
        ("echo 'pmfrac: error: bad' >&2; exit 2", 2, r"\Apmfrac: error: bad\n\Z"),
        # Under load, Open MPI may lose its own banner about a killed rank, so this stands in.
        (f"printf '%s\\n' {'-' * 74} 'on signal 9' {'-' * 74} >&2; exit 2", 2, "signal 9"),
    ],
)
def test_make_run_hides_only_the_banner_that_says_nothing(program, status, message):
    script = JOBS.parent / "scripts/run.sh"
    command = [script, "mpiexec", "-n", "1", "sh", "-c", f"echo out; {program}"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout) == (status, "out\n")
    assert re.search(message, ended.stderr)
