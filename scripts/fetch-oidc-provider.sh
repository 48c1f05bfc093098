#!/usr/bin/env bash
# Installs a certified OpenID provider into .cache/oidc-provider, for the tests of signing in.
set -euo pipefail
# The last major version that supports Node.js 18 and 20, which Debian installs.
package=oidc-provider@8.8.1
target=$(cd "$(dirname "$0")/.." && pwd)/.cache/oidc-provider

[[ $(cat "$target/.package" 2>/dev/null) == "$package" ]] && exit 0
rm -rf "$target"
mkdir -p "$target"
npm install --silent --ignore-scripts --no-audit --no-fund --no-package-lock --prefix "$target" "$package"
echo "$package" >"$target/.package"
