# shellcheck shell=bash
# shellcheck disable=SC2034 # the scripts that source this use its variables
# Set-up that the scripts share. Source it; each function installs only what is missing.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/fogline

need_packages() {
  local package missing=() as_root=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "note: there is no apt-get here; make sure that these are installed: ${missing[*]}" >&2
    return 0
  fi
  ((EUID == 0)) || as_root=(sudo)
  echo "Installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get -qq update >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq install -y "${missing[@]}" >&2
}

# Ubuntu's package only points to a snap, so there a browser must be installed by hand.
need_browser() {
  if ! type -P chromium google-chrome >/dev/null && grep -qsx 'ID=debian' /etc/os-release; then
    need_packages chromium
  fi
}

# need_python NAME PACKAGE...: a virtual environment at $cache/NAME.
need_python() {
  local folder=$cache/$1
  shift
  [[ $(cat "$folder/installed" 2>/dev/null) != "$*" ]] || return 0
  python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
  python3 -m venv "$folder"
  "$folder/bin/pip" -q install "$@" >&2
  echo "$*" >"$folder/installed"
}
