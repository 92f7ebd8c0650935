# shellcheck shell=bash
# Building the extension. Source lib.sh first.

PGRX_VERSION=$(sed -n 's/^pgrx = "=\(.*\)"/\1/p' "$ROOT/Cargo.toml")

# Readies cargo to build for the given pg_config, and sets PG_MAJOR and PG_FEATURES.
use_pgrx() {
    command -v cargo >/dev/null || die "cargo is not on PATH; install Rust 1.95 or later with rustup, and run make without sudo"
    need_pg_config "$1"
    PG_MAJOR=$(major_version "$1")
    grep -q "^pg$PG_MAJOR = " "$ROOT/Cargo.toml" ||
        die "PostgreSQL $PG_MAJOR is not supported; versions 13 to 18 are"
    PG_FEATURES=(--no-default-features --features "pg$PG_MAJOR")

    need_packages build-essential libclang-dev pkg-config
    [[ -e $("$1" --includedir-server)/postgres.h ]] || need_server_headers "$PG_MAJOR"

    PGRX_PG_CONFIG_PATH=$(command -v "$1")
    export PGRX_PG_CONFIG_PATH PGRX_HOME=$CACHE/pgrx USER=${USER:-$(id -un)}
    mkdir -p "$PGRX_HOME"
    # pgrx's build script watches this file, and cargo runs it again each time that it is missing.
    [[ -e $PGRX_HOME/config.toml ]] || echo '[configs]' >"$PGRX_HOME/config.toml"
}

# Puts cargo-pgrx on PATH. Only the tests inside a backend need it.
use_cargo_pgrx() {
    need_packages libssl-dev
    local tool=$CACHE/cargo-pgrx-$PGRX_VERSION
    PATH=$tool/bin:$PATH
    if [[ $(cargo-pgrx pgrx --version 2>/dev/null) != *" $PGRX_VERSION" ]]; then
        say "Building cargo-pgrx $PGRX_VERSION into $tool (a few minutes, once)"
        # Unoptimised, it builds in a third of the time and is fast enough.
        CARGO_PROFILE_DEV_DEBUG=false cargo install cargo-pgrx --version "$PGRX_VERSION" \
            --locked --debug --root "$tool" >&2
    fi
    # Otherwise cargo and cargo-pgrx use different flags, and rebuild each other's dependencies.
    if [[ $(uname -m) == x86_64 ]]; then export CARGO_PGRX_DISABLE_GC_SECTIONS_WORKAROUND=1; fi
}

# Builds the extension with a profile (dev or release), and lays its files out under a directory
# as they would lie under /. `cargo pgrx package` gives the same, but takes minutes to build itself.
stage_extension() (
    cd "$ROOT" || exit
    version=$(project_version) share=$2$("$PGRX_PG_CONFIG_PATH" --sharedir)/extension
    cargo build --locked --lib --profile "$1" "${PG_FEATURES[@]}" >&2 || exit
    install -D "$TARGET/${CARGO_BUILD_TARGET:-}/${1/dev/debug}/libhll_ext.so" \
        "$2$("$PGRX_PG_CONFIG_PATH" --pkglibdir)/hll_ext.so"
    install -Dm 644 -t "$share" sql/hll_ext--*--*.sql
    sed "s/@CARGO_VERSION@/$version/" hll_ext.control >"$share/hll_ext.control"
    sed -n 's|^extension_sql_file!("\.\./\([^"]*\)".*|\1|p' src/lib.rs | xargs cat >"$share/hll_ext--$version.sql"
)

# The same for the GPU worker, which lies beside the extension's library.
stage_gpu_worker() {
    if ! pkg-config --exists OpenCL; then
        say "Leaving out the optional GPU worker: OpenCL's headers (ocl-icd-opencl-dev) are missing"
        return
    fi
    (cd "$ROOT" && cargo build --locked --profile "$1" -p hll-gpu)
    install -D "$TARGET/${1/dev/debug}/hll-gpu" "$2$("$PGRX_PG_CONFIG_PATH" --pkglibdir)/hll-gpu"
}

# Builds with a profile and installs into the chosen PostgreSQL. Further arguments name more
# stage_ functions to run.
install_extension() {
    local profile=$1 stage step
    stage=$(mktemp -d)
    for step in stage_extension "${@:2}"; do "$step" "$profile" "$stage"; done
    install_files "$PGRX_PG_CONFIG_PATH" "$stage"
    rm -r "$stage"
}

# Installs, for a pg_config, the files that were staged under a directory.
install_files() {
    local stage=$2 file as_owner=()
    [[ -w $("$1" --pkglibdir) ]] || as_owner=(as_root)
    while IFS= read -r -d '' file; do
        say "Installing /$file"
        # install replaces the file, where writing into it would crash servers that have it loaded.
        "${as_owner[@]}" install -m "$([[ -x $stage/$file ]] && echo 755 || echo 644)" "$stage/$file" "/$file"
    done < <(find "$stage" -type f -printf '%P\0')
}

# Where scripts/all leaves its build for a pg_config. It ignores CARGO_TARGET_DIR, which sudo drops.
build_directory() { echo "$ROOT/target/all-$("$1" | cksum | cut -d' ' -f1)"; }

# Readies a private PostgreSQL (see private-postgres) to build for, and exports it as PG_CONFIG.
use_private_postgres() {
    PG_CONFIG=$("$ROOT/scripts/private-postgres")
    export PG_CONFIG
    use_pgrx "$PG_CONFIG"
    cd "$ROOT" || return
}

need_opencl() { need_packages ocl-icd-opencl-dev pocl-opencl-icd oclgrind; }
