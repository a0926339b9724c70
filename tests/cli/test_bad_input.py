"""Bad input gets one line on standard error and the status 2, and no file is touched."""

import pytest
from gas.samples import AIR, write

STEADY, TRANSIENT = "steady --gas Ar --terms 2", "transient --gas Ar --terms 2"
FILES = {
    "cut.txt": AIR[: AIR.index("-----", 60) - 2],
    "nan.csv": "time,field\n0,1\n1e-9,nan\n",
    "short.csv": "time,field\n0,1\n1e-9,3\n",
    "case.toml": "gas = 'Ar'\nfeild = 1\n",
}
REFUSED = {
    "stedy": "unknown command 'stedy'. Did you mean 'steady'?",
    "steady --field 1": "name a gas",
    "steady --gas Xe --field 1": "unknown gas 'Xe'. The built-in gases are: Ar,",
    "steady -x air.txt --gas Xe --field 1": "The gases in air.txt are: N2, O2",
    "steady -x air.txt --field 1": "say which gases to use",
    "steady -x air.txt --gas N2=0.7,O2=0.21 --field 1": "the fractions sum to 0.91",
    "steady -x air.txt --gas N2,O2 --field 1": "a mixture is written like",
    "steady -x absent.txt --field 1": "cannot read absent.txt",
    "steady -x cut.txt --field 1": "cut.txt, line 1: the ELASTIC block of N2 is cut short",
    "steady air.txt --gas N2 --field 1": "a cross-section file follows -x",
    "steady --case case.toml": "case.toml, line 2: feild: unknown key. Did you mean 'field'?",
    STEADY: "give either field",
    f"{STEADY} --field -1": "field must be a number from 0 to 1e+06 Td, not -1",
    f"{STEADY} --field nan": "not nan",
    f"{STEADY} --field 1 --field 2": "--field: it is given twice",
    f"{STEADY} --field 0:10:5": "needs ends above zero; add :lin",
    f"{STEADY} --field 1:10": "a range is first:last:count",
    f"{STEADY} --field 0 --gas-temperature 0": "no steady state at zero field and 0 K",
    f"{STEADY} --field 1 --frequency 1e6": "use periodic",
    f"{STEADY} --field 1 --times 1": "It belongs to transient and dsmc",
    f"{STEADY} --feild 1": "Did you mean '--field'?",
    f"{STEADY} -field 1": "Did you mean '--field'?",
    f"{STEADY} --field 1 --sharing opl": "Did you mean 'opal'?",
    f"{STEADY} --field 1 --database Phelps": "give one with -x",
    f"{STEADY} --field 1 -o absent/a.csv": "cannot write absent/a.csv",
    f"{STEADY} --field 1 -o a.txt": "must end in .h5, .csv or .json",
    f"{STEADY} --field 1 -o a.csv --plot a.txt": "must end in .png",
    f"{STEADY} --field 1 -options_file absent": "there is no file absent",
    "steady -x air.txt --gas N2 --field 1 -snes_monitor air.txt": "PETSc would overwrite the input file air.txt",
    f"{TRANSIENT} --field 1": "times (in s) is required",
    f"{TRANSIENT} --field 1 --times 2e-9,1e-9": "times must rise, but 1e-09 s follows 2e-09 s",
    f"{TRANSIENT} --field 1 --times 1e-9 --perturb 2": "perturb=2 is beyond terms=2",
    f"{TRANSIENT} --field 1 --times 1e-9 --initial absent.h5": "there is no file absent.h5",
    f"{TRANSIENT} --times 1e-9 --waveform nan.csv": "nan.csv, line 3, column field: 'nan'",
    f"{TRANSIENT} --times 2e-9 --waveform short.csv": "leaves a gap",
    f"{TRANSIENT} --times 1e-9 --waveform short.csv -o short.csv": "will not overwrite the input file short.csv",
    "periodic --gas Ar --field 1": "frequency (in Hz) is required",
    "spectrum --gas Ar --field 1 --terms 2 --mode 3": "mode=3 is beyond terms=2",
    "dsmc --gas Ar --field 1 --compare": "--compare needs --plot",
    "dsmc --gas Ar --field 1 -log_view": "dsmc does not use PETSc",
    "plot air.txt -o a.png": "air.txt is not an HDF5 file",
    "export absent.h5 --format bolsig -o a.dat": "absent.h5",
}


@pytest.mark.parametrize("line", REFUSED)
def test_bad_input(run, folder, line):
    for name, text in FILES.items():
        write(text, name)
    assert REFUSED[line] in run(line).refusal
    assert {path.name: path.read_text() for path in folder.iterdir()} == FILES | {"air.txt": AIR}


@pytest.mark.parametrize("line", [STEADY, f"{TRANSIENT} --times 1e-9", "dsmc --gas Ar"])
def test_cuda_without_a_gpu_is_no_silent_fallback(run, line):
    from numba import cuda

    if cuda.is_available():
        pytest.skip("there is a GPU")
    assert "device=cuda needs" in run(f"{line} --field 1 --device cuda").refusal
