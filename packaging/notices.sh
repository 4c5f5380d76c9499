#!/bin/sh
# From the project's root: prints the licences of the crates that are compiled into the library.
set -eu
cargo=${CARGO:-cargo}
manifests=$($cargo metadata --format-version 1 --filter-platform "$(rustc -vV | sed -n 's/^host: //p')" |
  grep -o '"manifest_path":"[^"]*"' | cut -d '"' -f 4)

echo "libsaddle contains Rust's standard library, copyright the Rust Project Developers, under the MIT licence or the"
echo "Apache License 2.0, and these crates."
$cargo tree --edges normal,no-proc-macro --prefix none --format '{p} {l}' | sed '1d; s/ (\*)$//' | sort -u |
  while read -r name version licence; do
    printf '\n==== %s %s: %s\n' "$name" "$version" "$licence"
    manifest=$(echo "$manifests" | grep -F "/$name-${version#v}/" | head -n 1)
    for file in "${manifest%/*}"/LICEN[CS]E* "${manifest%/*}"/COPYING* "${manifest%/*}"/NOTICE*; do
      if [ -f "$file" ]; then printf '\n-- %s\n' "${file##*/}" && cat "$file"; fi
    done
  done
