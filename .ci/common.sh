# shellcheck shell=bash
# What the scripts in this folder share. They source it, and then work from the
# top of the repository.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

library="$(GOWORK=off go list -m)"
tools="${XDG_CACHE_HOME:-$HOME/.cache}/tiercache/bin"
export PATH="$tools:$PATH"

fail() {
  echo "$0: $*" >&2
  exit 1
}

# install_tool PACKAGE VERSION builds a command into $tools, unless that version is there.
install_tool() {
  [[ "$(go version -m "$tools/${1##*/}" 2>/dev/null)" == *$'\t'"$2"$'\t'* ]] ||
    GOBIN="$tools" GOGC=400 go install -race=false -gcflags=all=-dwarf=false "$1@$2"
}

# modules prints the folder of each module of the repository.
modules() {
  git ls-files --cached --others --exclude-standard go.mod '*/go.mod' | xargs -n 1 dirname
}

# pinned_modules prints the folders of the modules that users install or import,
# other than the library. They cannot have a replace directive, so each requires
# the library at a commit, which is its pin.
pinned_modules() {
  local module
  for module in $(modules); do
    [ "$module" = . ] || grep -q '^replace' "$module/go.mod" || echo "$module"
  done
}

# pins MODULE prints the path and version of each of our modules that it requires.
pins() {
  sed 's/^require//' "$1/go.mod" | awk -v ours="$library" '$1 == ours || index($1, ours "/") == 1 { print $1, $2 }'
}

# fetch_from_here makes the go command take our modules from this repository's
# history, where it would ask the network.
fetch_from_here() {
  local n="${GIT_CONFIG_COUNT:-0}"
  export "GIT_CONFIG_KEY_$n=url.file://$PWD.insteadOf" "GIT_CONFIG_VALUE_$n=https://$library" GIT_CONFIG_COUNT=$((n + 1))
  export GOPRIVATE="$library${GOPRIVATE:+,$GOPRIVATE}"
}
