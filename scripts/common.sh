# shellcheck shell=bash
# What the project's scripts share. Sourcing it moves to the top of the checkout.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Debian's own, as only it sees Debian's Python packages.
export PYTHON=/usr/bin/python3
export PYTHONPATH=$PWD/tests
# A user's PATH may lack the folders of ip and nft.
export PATH=$PATH:/usr/sbin:/sbin
# What is slow to make and the same for every checkout: Debian roots, and builds of the releases.
export SHOAL_CACHE=${SHOAL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/shoal}
# Checkouts in different places then share what ccache has compiled.
export CCACHE_BASEDIR=$PWD

say() { printf '\n== %s\n' "$*" >&2; }
die() { printf '%s: %s\n' "$0" "$*" >&2; exit 1; }
is_root() { ((EUID == 0)); }
is_debian_12() { grep -qsx VERSION_CODENAME=bookworm /etc/os-release; }

# move_to_root NAME COMMAND...: unless this is that root of scripts/in-debian, runs the command there and exits.
move_to_root() { [[ ${SHOAL_ROOT:-} == "$1" ]] || exec scripts/in-debian "$@"; }

# on_debian_12 COMMAND...: here if that is what this machine runs, and else in a root.
on_debian_12() { if is_debian_12; then "$@"; else scripts/in-debian 12 "$@"; fi; }

# apt_get ARGUMENT...: waits while another program holds a lock, for at most SHOAL_APT_PATIENCE seconds.
# apt's own DPkg::Lock::Timeout covers neither the lock on the package lists nor that on the downloads.
apt_get() {
    local errors status told='' deadline=$((SECONDS + ${SHOAL_APT_PATIENCE:-900}))
    while :; do
        status=0
        { errors=$(LC_ALL=C DEBIAN_FRONTEND=noninteractive apt-get "$@" 2>&1 >&3 3>&-) || status=$?; } 3>&1
        [[ $status != 0 && $errors =~ Could\ not\ get\ lock|locked\ by\ another\ process ]] || break
        ((SECONDS < deadline)) || break
        [[ $told ]] || say "Waiting for apt's lock. ${errors%%$'\n'*}"
        told=1
        sleep 1
    done
    [[ -z $errors ]] || printf '%s\n' "$errors" >&2
    return $status
}

# update_package_lists: at most once a run. One broken source among several is no reason to stop.
update_package_lists() {
    [[ -v SHOAL_LISTS_FRESH ]] || apt_get update -qq || true
    export SHOAL_LISTS_FRESH=1
}

# packages SET...: the Debian packages that scripts/packages.txt lists under those headings.
packages() {
    awk -v wanted=" $* " -v architecture="${cross_architecture:-$(dpkg --print-architecture)}" '
        /^\[/ { on = index(wanted, " " substr($1, 2, length($1) - 2) " "); next }
        on && NF && !/^#/ && (NF == 1 || $2 == architecture) { print $1 }' scripts/packages.txt
}

# need SET...: installs what is missing of those packages. Without root it names them instead, and fails.
need() {
    if ! command -v apt-get >/dev/null; then
        say "This is not Debian, so nothing is installed for you. See scripts/packages.txt, under: $*"
        return
    fi
    local wanted
    mapfile -t wanted < <(packages "$@")
    install_missing "${wanted[@]}"
}

install_missing() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ! is_root; then
        say "Installing packages needs root: sudo apt-get install ${missing[*]}"
        return 1
    fi
    say "Installing ${missing[*]}"
    update_package_lists
    apt_get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# need_arm64 SET...: those packages, a cross compiler, and their libraries for arm64. Only for a root of its own.
need_arm64() {
    [[ $(dpkg --print-architecture) != arm64 ]] || die "this machine is arm64 itself, and needs no cross build"
    if [[ $(dpkg --print-foreign-architectures) != *arm64* ]]; then
        dpkg --add-architecture arm64
        unset SHOAL_LISTS_FRESH
    fi
    cross_architecture=arm64
    need "$@" arm64
    local libraries
    # shellcheck disable=SC2016  # dpkg expands it.
    mapfile -t libraries < <(packages "$@" | grep -E -- '-dev$|^pkg-config$' |
        xargs dpkg-query -Wf '${Architecture} ${Package}\n' | awk '$1 != "all" { print $2 ":arm64" }' | sort -u)
    install_missing "${libraries[@]}"
}

# unpack PACKAGE FOLDER: for a package whose installation would start a service on this machine's own network.
unpack() {
    [[ -e $2/usr/share/doc/$1 || -L $2/usr/share/doc/$1 ]] && return
    say "Unpacking $1 into $2"
    update_package_lists
    mkdir -p "$2"
    (cd "$2" && apt_get download -qq -o APT::Sandbox::User=root "$1" && dpkg-deb -x "$1"_*.deb . && rm "$1"_*.deb)
}

# configure PRESET CMAKE_OPTION...: the presets name no generator, so that they also suit a folder made for Make.
configure() {
    CMAKE_GENERATOR=Ninja CMAKE_CXX_COMPILER_LAUNCHER=$(command -v ccache || true) \
        cmake --preset "$1" --log-level=WARNING "${@:2}" | sed '/^Preset CMake variables:$/d; /^  [A-Z_:]*="/d; /^$/d'
}

# build PRESET CMAKE_BUILD_OPTION...
build() { cmake --build --preset "$1" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" "${@:2}"; }

# unit_tests PRESET CTEST_OPTION...
unit_tests() {
    [[ $1 == arm64 ]] || find_released_nodes
    ctest --preset "$1" --parallel "${CTEST_PARALLEL_LEVEL:-$(nproc)}" "${@:2}"
}

# Where this machine cannot build them, the chaos test says that it runs without released members.
find_released_nodes() {
    SHOAL_RELEASED_NODES=$(scripts/released node) || SHOAL_RELEASED_NODES=''
    export SHOAL_RELEASED_NODES
}

# prepare_lab: all that a run of real daemons needs. SHOAL_PROGRAM names a program that is built already.
prepare_lab() {
    is_root || die "making network namespaces and TUN devices needs root: sudo $0"
    need build lab
    if [[ ! -v SHOAL_PROGRAM ]]; then
        say "Building"
        configure program >&2
        build program >&2
    fi
}

# fetch_program NAME [OLDER_PACKAGE]: unless this machine has it. Its package has its name, or had the older one.
fetch_program() {
    if command -v "$1" >/dev/null || ! command -v apt-get >/dev/null; then return; fi
    update_package_lists
    if [[ $(apt-cache madison "$1") ]]; then unpack "$1" build/tools; else unpack "${2:-$1}" build/tools; fi
}

prepare_system_tests() {
    need lab system
    PATH=$PATH:$PWD/build/tools/usr/bin:$PWD/build/tools/usr/sbin
    PATH=$PATH:$PWD/build/tools/usr/lib/systemd:$PWD/build/tools/lib/systemd
    fetch_program promtool prometheus
    fetch_program systemd-resolved
    fetch_program nginx
    fetch_program tayga
    fetch_program wireguard-go
    fetch_program wg-quick wireguard-tools
    # The tests need miniupnpd's build for nftables, and the squid that can inspect TLS.
    if command -v apt-get >/dev/null; then
        local package
        for package in miniupnpd-nftables squid-common squid-openssl tinyproxy-bin; do unpack "$package" build/tools; done
        # These would take over this machine's firewall. A test lays them over the /usr of one host of its own.
        for package in $(packages firewalls); do unpack "$package" build/tools/firewalls; done
    fi
    # Where a release cannot be built, its tests are skipped with the reason.
    scripts/released >/dev/null || true
}
