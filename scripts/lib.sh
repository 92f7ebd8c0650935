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

# Installs those of the named Debian packages that are missing.
need_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "Not Debian or Ubuntu; assuming that you have the equivalents of: $*"
        return
    fi
    local package missing=()
    for package; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing with apt: ${missing[*]}"
    as_root sh -c "apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
apt-get install -y -qq --no-install-recommends ${missing[*]}" >&2
}

# Prints the major version of the PostgreSQL that the given pg_config belongs to.
major_version() { "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'; }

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
