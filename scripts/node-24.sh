#!/bin/sh
# Prints the folder of a Node 24, which the image runs: the one that NODE_24_DIR names, or else conda-forge's build.
set -eu
dir=${NODE_24_DIR:-$(cd "$(dirname "$0")/.." && pwd)/test/system/tools/node_modules/.node-24}

if [ -z "${NODE_24_DIR:-}" ] && [ ! -x "$dir/bin/node" ]; then
  if ! command -v micromamba >/dev/null; then
    echo 'Node 24 is needed. Install micromamba, or set NODE_24_DIR to the folder of an unpacked Node 24.' >&2
    exit 1
  fi
  micromamba create --yes --quiet --prefix "$dir" --override-channels --channel conda-forge nodejs=24 >&2
fi

version=$("$dir/bin/node" --version 2>/dev/null) || version='missing, or does not run'
if [ "${version%%.*}" != v24 ]; then
  echo "NODE_24_DIR must name a folder whose bin/node is Node 24, but $dir/bin/node is $version." >&2
  exit 1
fi
cd "$dir" && pwd
