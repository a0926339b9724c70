#!/usr/bin/env bash
# Install petscbte and what it needs into a virtual environment. Safe to run again after an interruption.
set -euo pipefail

usage() {
    cat <<EOF
usage: install.sh [--venv DIR] [--extras LIST] [SOURCE]

  SOURCE         a wheel, a git URL or a folder (default: this checkout, editable)
  --venv DIR     the virtual environment to make or update (default: .venv beside this script)
  --extras LIST  any of test,dev,docs,cantera,pandas,cuda,benchmark; test and dev also get compilers, for the tests

  PYTHON         the interpreter that has petsc4py, or to build it for (default: python3)
  PETSC_FROM     existing, debian or source (default: the first of these that is possible)
EOF
}

say() { echo "==> $*" >&2; }
die() { echo "install.sh: $*" >&2; exit 2; }
pip_install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }
imports() { "$1" -c "import $2" 2>/dev/null; }
has_petsc() { imports "$1" petsc4py.PETSc,slepc4py.SLEPc; }
has_venv() { [[ -f $venv/bin/activate ]] && imports "$venv/bin/python" pip; } # venv writes activate last
is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

has() { command -v "$1" >/dev/null; }
# Debian's openmpi-bin brings an mpicc that can build nothing until libopenmpi-dev is there too.
has_mpicc() { mpicc -x c - -o /dev/null 2>/dev/null <<<$'#include <mpi.h>\nint main(void) { return 0; }'; }
is_root() { [[ $(id -u) == 0 ]]; }
can_use_apt() { has apt-get && { is_root || has sudo; }; }

as_root() {
    if is_root; then "$@"
    elif has sudo; then sudo "$@"
    else die "there is no sudo; ask an administrator to run: $*"
    fi
}

apt_has() { [[ $(dpkg-query -W -f '${Status}' "$1" 2>/dev/null) == *" ok installed" ]]; }
apt_version() { LC_ALL=C apt-cache policy "$1" | sed -n 's/^ *Candidate: \([0-9]\)/\1/p'; }

apt_update() {
    [[ -z ${apt_is_fresh:-} ]] || return 0
    say "Updating apt's package lists"
    as_root apt-get update -qq || say "Some lists were not updated; going on with the others"
    apt_is_fresh=1
}

apt_install() {
    local package missing=()
    for package; do apt_has "$package" || missing+=("$package"); done
    [[ ${#missing[@]} != 0 ]] || return 0
    apt_update
    say "Installing with apt: ${missing[*]}"
    [[ -z $(dpkg --audit) ]] || as_root dpkg --configure -a || true # what an interrupted run left half done
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --fix-broken --no-remove --no-install-recommends "${missing[@]}" >/dev/null
}

debian_is_recent() {
    has apt-get || return 1
    apt_has python3-slepc4py-real || apt_update
    dpkg --compare-versions "$(apt_version python3-slepc4py-real)" ge 3.18 &&
        dpkg --compare-versions "$(apt_version python3)" ge 3.11
}

# Without root and without Debian's PETSc, someone who has an MPI compiler can still build their own.
must_build() { has_mpicc && ! can_use_apt && ! apt_has python3-slepc4py-real; }

make_venv() {
    ! has_venv || return 0
    is_recent "$1" || die "$1 is missing or older than Python 3.11; name another with PYTHON=..."
    say "Making the virtual environment $venv from $1"
    "$1" -m venv "$venv"
}

# Let the venv see the petsc4py and slepc4py of the interpreter $1, whose NumPy tells which ABI they were built for.
link_petsc() {
    "$1" - "$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')" "$venv" <<'EOF'
import importlib.metadata, pathlib, sys
import numpy, petsc4py, slepc4py

site, venv = map(pathlib.Path, sys.argv[1:])
for module in petsc4py, slepc4py:
    name, version = module.__name__, module.__version__
    if not list(importlib.metadata.distributions(name=name)):  # without metadata pip would take it for missing
        (info := site / f"{name}-{version}.dist-info").mkdir(exist_ok=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
folders = [pathlib.Path(module.__file__).parents[1] for module in (petsc4py, slepc4py)]
(venv / "constraints.txt").write_text("numpy<2\n" if numpy.__version__.startswith("1.") else "")
(site / "petsc.pth").write_text("".join(f"{folder}\n" for folder in dict.fromkeys(folders)))
EOF
}

petsc_from_existing() {
    imports "$python" petsc4py.PETSc || die "$python cannot import petsc4py; name another with PYTHON=..."
    has_petsc "$python" ||
        die "$python has petsc4py but no slepc4py; add it from the same source, or set PETSC_FROM=debian or source"
    say "Using the petsc4py and slepc4py of $python"
    make_venv "$python"
    link_petsc "$python"
}

petsc_from_debian() {
    debian_is_recent || die "apt offers no PETSc 3.18 with Python 3.11 here; set PETSC_FROM=source"
    apt_install python3-petsc4py-real python3-slepc4py-real python3-venv openmpi-bin libopenblas0-pthread
    local name version path=
    for name in petsc slepc; do
        version=$(dpkg-query -W -f '${Version}' "python3-${name}4py-real" | grep -oE '3\.[0-9]+' | head -1)
        path+=${path:+:}$(echo /usr/lib/"${name}dir/$name$version"/*-real/lib/python3/dist-packages)
    done
    say "Using the system's PETSc and SLEPc $version"
    make_venv /usr/bin/python3
    PYTHONPATH=$path link_petsc /usr/bin/python3
}

petsc_from_source() {
    say "WARNING: building PETSc and SLEPc from source takes about 30 minutes on 2 cores and over 7 GB."
    say "conda-forge has them ready built (see docs/install.md). Starting in 10 seconds; Ctrl-C stops."
    sleep 10
    local tools=(build-essential python3-dev python3-venv libopenblas-dev)
    if has apt-get && ! has_mpicc; then apt_install "${tools[@]}" openmpi-bin libopenmpi-dev
    elif has apt-get && is_root; then apt_install "${tools[@]}"
    else say "Installing no system package; the build needs BLAS, LAPACK and Python's headers"
    fi
    has_mpicc || die "there is no mpicc that works; install a C compiler, MPI, BLAS and LAPACK first"
    make_venv "$python"
    export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-cxx=0 --with-debugging=0 COPTFLAGS=-O2}
    pip_install wheel numpy # with wheel, every pip caches each finished build for a second try
    "$venv/bin/python" -m pip install petsc4py # apart, or pip compiles petsc4py once more to build slepc4py
    "$venv/bin/python" -m pip install slepc4py
}

# The tests compile the exported readers of tables. Nothing else needs a compiler, so a lack of them stops nothing.
install_compilers() {
    local missing=()
    has cc || missing+=(gcc libc6-dev)
    has c++ || missing+=(g++)
    has gfortran || missing+=(gfortran)
    [[ ${#missing[@]} != 0 ]] || return 0
    can_use_apt && apt_install "${missing[@]}" ||
        say "WARNING: some tests need a C, a C++ and a Fortran compiler; install ${missing[*]} or their like"
}

# mpi4py's wheel picks an MPI when it is imported. Make it pick the library that PETSc is linked to.
pin_mpi() {
    local extension library site
    extension=$("$venv/bin/python" -c 'from petsc4py import PETSc; print(PETSc.__file__)')
    library=$(ldd "$extension" 2>/dev/null | awk '$1 ~ /^libmpi(ch)?\.so/ && $3 ~ /^\// { print $3; exit }') || true
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    [[ -z $library ]] || echo "import os; os.environ.setdefault('MPI4PY_LIBMPI', '$library')" >"$site/petsc-mpi.pth"
}

checkout=$(cd "$(dirname "$0")" && pwd)
venv=$checkout/.venv python=${PYTHON:-python3} route=${PETSC_FROM:-} extras='' source=''
while [[ $# != 0 ]]; do
    case $1 in
    --venv) [[ -n ${2:-} ]] || die "--venv needs a folder"; venv=$2; shift ;;
    --extras) [[ -n ${2:-} ]] || die "--extras needs a list"; extras=[$2]; shift ;;
    -h | --help) usage; exit ;;
    -*) die "unknown option $1; see --help" ;;
    *) [[ -z $source ]] || die "give one source, not both $source and $1"; source=$1 ;;
    esac
    shift
done
case $route in
'' | existing | debian | source) ;;
*) die "PETSC_FROM must be existing, debian or source, not $route" ;;
esac
[[ ! -e $venv/bin/python || -f $venv/pyvenv.cfg ]] ||
    die "$venv is no virtual environment; name its Python with PYTHON=..."
case $source in
'') [[ -f $checkout/pyproject.toml ]] || die "this is no checkout; give a wheel or a git URL"
    target=(--editable "$checkout$extras") ;;
*://*.whl) target=("petscbte$extras @ $source") ;;
*://*) has git || die "a git URL needs git"
    source=$(sed 's|^git+||; s|^file:///|file://localhost/|' <<<"$source") # older pips want a host in every URL
    target=("petscbte$extras @ git+$source") ;;
*) [[ -e $source ]] || die "no such wheel or folder: $source"
    target=("$(realpath "$source")$extras") ;;
esac

if ! has_venv || ! has_petsc "$venv/bin/python"; then
    if [[ -n $route ]]; then "petsc_from_$route"
    elif imports "$python" petsc4py; then petsc_from_existing
    elif ! must_build && debian_is_recent; then petsc_from_debian
    elif [[ -z ${CI:-} ]]; then petsc_from_source
    else die "found no built PETSc 3.18 or newer; in CI a source build needs PETSC_FROM=source"
    fi
fi

case ,${extras//[][ ]/}, in
*,test,* | *,dev,*) install_compilers ;;
esac

# From here on pip must never build PETSc, nor change NumPy's ABI under it.
pins=(--only-binary "petsc,petsc4py,slepc,slepc4py")
[[ ! -s $venv/constraints.txt ]] || pins+=(--constraint "$venv/constraints.txt")
[[ -z $source || ! -e $venv/bin/petscbte ]] || pip_install --force-reinstall --no-deps "${target[@]}"
say "Installing with pip: petscbte$extras and, where missing, NumPy, SciPy, h5py, Matplotlib, Rich, Numba," \
    "mpi4py, threadpoolctl and array-api-compat"
pip_install "${pins[@]}" "${target[@]}"
has_petsc "$venv/bin/python" || die "PETSc does not load in $venv, which another Python may have made; remove it"
pin_mpi
"$venv/bin/python" -P -m petscbte.cli.doctor >&2
"$venv/bin/python" -P -m petscbte.compiled.ahead
say "Ready: $venv/bin/petscbte"
