#!/usr/bin/env bash
# Unpacks axe-core, the accessibility checker, into .cache/axe-core, where the tests look for it.
set -euo pipefail
package=axe-core@4.14.1
target=$(cd "$(dirname "$0")/.." && pwd)/.cache/axe-core

[[ $(cat "$target/.package" 2>/dev/null) == "$package" ]] && exit 0
rm -rf "$target"
mkdir -p "$target"
cd "$target"
archive=$(npm pack --silent --ignore-scripts "$package")
tar -xzf "$archive" --strip-components=1 package/axe.min.js package/LICENSE
rm "$archive"
echo "$package" >.package
