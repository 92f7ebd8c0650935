# shellcheck shell=bash
# What every script needs: where things are kept, and how system packages get installed.

set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export TARGET=${CARGO_TARGET_DIR:-$ROOT/target}

# PostgreSQL refuses to run as root, and the account that runs it instead can't enter /root.
if [[ $EUID -eq 0 ]]; then
    CACHE=${HLL_EXT_CACHE:-/var/cache/hll_ext}
    export SERVER_ACCOUNT=nobody
    umask 022
else
    CACHE=${HLL_EXT_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/hll_ext}
    export SERVER_ACCOUNT=
fi
mkdir -p "$CACHE"

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

as_root() {
    if [[ $EUID -eq 0 ]]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "this needs root, and sudo is not installed. Have an administrator run: $*"
    fi
}

# Installs those of the named Debian packages that are missing. A name may end in =VERSION.
need_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "Not Debian or Ubuntu; assuming that you have the equivalents of: $*"
        return
    fi
    local package missing=()
    for package; do
        dpkg-query -W -f '${db:Status-Status}\n' "${package%=*}" 2>/dev/null | grep -qx installed ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    [[ $EUID -eq 0 ]] || command -v sudo >/dev/null ||
        die "sudo is not installed. Have an administrator install: ${missing[*]}"
    say "Installing with apt: ${missing[*]}"
    as_root apt-get update -qq >&2
    local install=(apt-get install -y --no-install-recommends "${missing[@]}") plan
    plan=$("${install[@]}" --simulate) ||
        die "apt can't install ${missing[*]}. If it no longer has your PostgreSQL's version, upgrade that first"
    # An upgrade restarts the server, and so would needrestart.
    if grep -E '^(Inst postgresql[^ ]* \[|Remv )' <<<"$plan" >&2; then
        die "installing ${missing[*]} would upgrade or remove the packages above. Install it yourself when that suits you"
    fi
    as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 "${install[@]}" -qq >&2
}

# Installs the headers for a major version: of the installed release, since newer ones would upgrade it.
need_server_headers() {
    local release
    release=$(dpkg-query -W -f '${Version}' "postgresql-$1" 2>/dev/null) || true
    need_packages "postgresql-server-dev-$1${release:+=$release}"
}

need_pg_config() {
    command -v "$1" >/dev/null || die "$1 was not found; set PG_CONFIG to your server's pg_config"
}

# Prints the major version of the PostgreSQL that the given pg_config belongs to.
major_version() { "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'; }

project_version() { sed -n 's/^version = "\(.*\)"/\1/p' "$ROOT/Cargo.toml"; }

# Puts the pinned Python tools of the given requirements files on PATH.
use_python() {
    local venv=$CACHE/venv requirements
    if [[ ! -x $venv/bin/pip ]]; then
        python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
        python3 -m venv "$venv"
    fi
    for requirements; do
        local stamp
        stamp=$venv/installed-$(cksum <"$requirements" | cut -d' ' -f1)
        [[ -e $stamp ]] && continue
        say "Installing with pip, into $venv: $(grep -v '^#' "$requirements" | xargs)"
        "$venv/bin/pip" install -q -r "$requirements" >&2
        touch "$stamp"
    done
    PATH=$venv/bin:$PATH
    export PYTHONPATH=$ROOT/scripts
}

# Lays out the Python package from a build of hll-python (debug or release), and puts it on
# PYTHONPATH. maturin would compile Arrow again, with its own set of features.
use_built_python_package() {
    local home=$TARGET/$1/python
    rm -rf "$home"
    mkdir -p "$home"
    cp -r "$ROOT/python/hll_ext" "$home"
    cp "$TARGET/$1/libhll_python.so" "$home/hll_ext/_native.abi3.so"
    export PYTHONPATH=$home${PYTHONPATH:+:$PYTHONPATH}
}
