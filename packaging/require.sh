#!/bin/sh
# packaging/require.sh COMMAND=DEBIAN_PACKAGE ...
# A COMMAND that starts with a slash is a file or folder.
# Installs the packages of the commands that are missing, or says what to install if it may not.
set -eu
missing=
for pair; do
  case ${pair%%=*} in
    venv) python3 -c 'import ensurepip' 2>/dev/null ;;
    /*) [ -e "${pair%%=*}" ] ;;
    *) command -v "${pair%%=*}" >/dev/null ;;
  esac || missing="$missing ${pair#*=}"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
  echo "Some tools are missing. On Debian or Ubuntu, run: sudo apt-get install$missing" >&2
  exit 1
fi
echo "Installing$missing"
apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing >/dev/null
