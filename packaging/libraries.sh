# shellcheck shell=bash
# What a package may take from the system, and what it owes to the libraries that are built in.

shopt -s extglob

# Each has kept its soname through the releases of Debian, Ubuntu, Fedora and RHEL since 2022. Any other library must be
# built in under SHOAL_PORTABLE: see cmake/Libraries.cmake. Beside each are the newest symbol versions that the oldest
# of those systems has. That is RHEL 9.0, with glibc 2.34, GCC 11, OpenSSL 3.0.1, systemd 250 and libmnl 1.0.4.
declare -A SHARED_LIBRARIES=(
    [ld-linux-aarch64.so.1]=GLIBC_2.34
    [ld-linux-x86-64.so.2]=GLIBC_2.34
    [libc.so.6]=GLIBC_2.34
    [libcrypto.so.3]=OPENSSL_3.0.0
    [libgcc_s.so.1]=GCC_7.0.0
    [libgcrypt.so.20]=GCRYPT_1.6
    [libm.so.6]=GLIBC_2.34
    [libmnl.so.0]=LIBMNL_1.2
    [libresolv.so.2]=GLIBC_2.34
    [libssl.so.3]=OPENSSL_3.0.0
    [libstdc++.so.6]='CXXABI_1.3.13 GLIBCXX_3.4.29'
    [libsystemd.so.0]=LIBSYSTEMD_250
)

# What else the rpm may require. RHEL 9 has these files, and its rpm 4.16 has these features.
RPM_CAPABILITIES=(
    /bin/sh /usr/bin/systemd-sysusers 'config(shoal)' 'rtld(GNU_HASH)'
    'rpmlib('{CompressedFileNames,FileDigests,PayloadFilesHavePrefix,PayloadIsZstd}')'
)

# is_everywhere SONAME [SYMBOL_VERSION]
is_everywhere() {
    local newest
    for newest in ${SHARED_LIBRARIES[$1]:-}; do
        [[ ${2:-} ]] || return 0
        [[ $2 == "${newest%_*}"_+([0-9.]) ]] || continue
        printf '%s\n' "$2" "$newest" | sort --version-sort --check=quiet && return
    done
    return 1
}

not_everywhere() { echo "$1 needs $2, which not every distribution has: see packaging/libraries.sh" >&2; }

# needs_of FILE: a line for each library, and one for each version of its symbols.
needs_of() {
    LC_ALL=C readelf --wide --dynamic --version-info "$1" 2>/dev/null | awk '
        $2 == "(NEEDED)" { print substr($NF, 2, length($NF) - 2) }
        $4 == "File:" { library = $5 }
        $2 == "Name:" { print library, $3 }'
}

# check_libraries FOLDER: fails if a program below it needs a library or a symbol version that is not listed.
check_libraries() {
    local file soname version seen=0 status=0
    while IFS= read -rd '' file; do
        while read -r soname version; do
            seen=1
            ! is_everywhere "$soname" "$version" || continue
            status=1
            not_everywhere "${file#"$1"}" "$soname${version:+ with $version}"
            LC_ALL=C readelf --wide --dyn-syms --demangle "$file" | sed -n "s/.* UND \(.*\)@$version .*/    for \1/p" >&2
        done < <(needs_of "$file")
    done < <(find "$1" -type f -print0)
    ((seen)) || die "there is no program in $1"
    return $status
}

# check_rpm FILE: fails if it requires anything that is not listed. An unusual compression is such a requirement.
check_rpm() {
    local requirements requirement status=0
    requirements=$(rpm --query --package --requires "$1") || return
    while read -r requirement _; do
        [[ " ${RPM_CAPABILITIES[*]} " != *" $requirement "* ]] || continue
        [[ $requirement =~ ^([^\(]+)\((.*)\)\(64bit\)$ ]] && is_everywhere "${BASH_REMATCH[@]:1}" && continue
        status=1
        not_everywhere "${1##*/}" "$requirement"
    done <<<"$requirements"
    return $status
}

# The Debian packages of the libraries that are built in: all those under [build] that have no soname above.
built_in() {
    local package
    for package in $(packages build | grep -- '-dev$'); do
        if [[ $package == libboost-dev ]]; then
            # That one is empty, and depends on the package that has the headers and their licence.
            dpkg-query --search /usr/include/boost/version.hpp | cut -d: -f1
        elif [[ " ${!SHARED_LIBRARIES[*]}" != *" ${package%%*([0-9])-dev}.so."* ]]; then
            echo "$package"
        fi
    done
}

# For the deb's Built-Using.
built_in_sources() {
    # shellcheck disable=SC2016  # dpkg expands it.
    built_in | xargs dpkg-query -Wf '${source:Package} (= ${source:Version})\n' | sort -u | paste -sd, | sed 's/,/, /g'
}

# copy_notices FOLDER
copy_notices() {
    local package copyright
    mkdir -p "$1"
    for package in $(built_in); do
        copyright=/usr/share/doc/$package/copyright
        if [[ $package == libboost* ]]; then
            # The rest is a list of all Boost's files, of 2 MB.
            awk -v RS= '/^License: BSL-1.0\n/ { print; found = 1 } END { exit !found }' "$copyright" >"$1/libboost.txt" ||
                die "$copyright lacks the text of Boost's licence"
        else
            install -m644 "$copyright" "$1/${package%-dev}.txt"
        fi
    done
    chmod -R u=rwX,go=rX "$1"
}
