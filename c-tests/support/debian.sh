# shellcheck shell=bash
# Functions that unpack the packages of a Debian suite into a folder, and install nothing.
#
# The packages come from this machine's Debian mirror, checked against Debian's keyring. apt keeps
# its state in a folder of its own, so the system's is not touched and root is not needed.

keyring=/usr/share/keyrings/debian-archive-keyring.gpg

die() {
    echo "$0: $*" >&2
    exit 1
}

# The first source of the system's apt that is Debian's main archive. A machine that has never
# fetched its package lists knows only the address.
find_mirror() {
    # shellcheck disable=SC2016 # apt expands the field.
    {
        apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian'
        apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep '/debian/$' || true
    } | sed -n 1p
}

# Usage: open_suite SUITE
# The system's settings still apply, since they say how to reach the mirror. Its hooks don't: they
# work on the system's caches.
open_suite() {
    local mirror
    mirror=$(find_mirror)
    [[ -n $mirror ]] || die "apt knows of no Debian mirror"
    apt=$(mktemp -d)
    trap 'rm -rf "$apt"' EXIT
    mkdir -p "$apt"/{lists/partial,cache/archives/partial,empty}
    touch "$apt/status"
    echo "deb [arch=amd64 signed-by=$keyring] $mirror $1 main" >"$apt/sources.list"
    cat >"$apt/apt.conf" <<END
Dir::State "$apt";
Dir::State::Lists "$apt/lists";
Dir::State::Status "$apt/status";
Dir::Cache "$apt/cache";
Dir::Log "$apt";
Dir::Etc::SourceList "$apt/sources.list";
Dir::Etc::SourceParts "$apt/empty";
Dir::Etc::Preferences "$apt/empty/none";
Dir::Etc::PreferencesParts "$apt/empty";
APT::Sandbox::User "$(id -un)";
Acquire::Languages "none";
Acquire::Retries "3";
#clear APT::Update;
#clear Acquire::IndexTargets::deb::DEP-11;
END
    private_apt_get update --error-on=any || die "can't get the package list of $1"
}

private_apt_get() {
    apt-get -qq -c "$apt/apt.conf" "$@"
}

# Usage: dependencies_of PACKAGE
dependencies_of() {
    apt-cache -c "$apt/apt.conf" depends "$1" | sed -n 's/^ *Depends: //p'
}

# Usage: missing_for PACKAGE
# Prints the package, and those that it needs and this machine lacks.
missing_for() {
    echo "$1"
    private_apt_get -o Dir::State::Status=/var/lib/dpkg/status --simulate --no-install-recommends \
        install "$1" | awk -v asked="$1" '$1 == "Inst" && $2 != asked { print $2 }'
}

# Usage: unpack_packages FOLDER PACKAGE...
unpack_packages() {
    local folder=$1 downloads package
    shift
    downloads=$(mktemp -d -p "$apt")
    (cd "$downloads" && private_apt_get download "$@")
    mkdir -p "$folder"
    for package in "$downloads"/*.deb; do
        dpkg-deb --extract "$package" "$folder"
    done
}
