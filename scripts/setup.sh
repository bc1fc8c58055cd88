# Functions that the other scripts source, to set up a fresh machine.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

install_window_libraries() {
  command -v apt-get >/dev/null || return 0
  local missing=() sudo=()
  for package in "$@" libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libdbus-1-3 libfontconfig1 \
    libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 \
    libxcb-xinerama0 libxcb-image0 libxcb-render-util0 fonts-dejavu-core; do
    dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  echo "Installing ${missing[*]}" >&2
  { "${sudo[@]}" apt-get update -qq &&
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}"; } >/dev/null ||
    echo "That failed, so a window may not open. Install them as root." >&2
}

install_package() {
  local venv=$root/.venv
  local stamp=$venv/installed-$1
  [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "Installing napari-l3[$1] into $venv" >&2
    "$venv/bin/pip" install --quiet --editable "$root[$1]"
    cp "$root/pyproject.toml" "$stamp"
  fi
  export PATH=$venv/bin:$PATH
}
