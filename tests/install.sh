#!/usr/bin/env bash
# Installs a copy of this checkout in the three ways that users do, and runs what was installed somewhere else.
# To save time, it shares cargo's build folder with the checkout and leaves the command line's own crates unoptimised.
set -euo pipefail
source "$(dirname "$0")/../scripts/common.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
copy=$scratch/workspace/src/fogline
mkdir -p "$copy" "$scratch/crates" "$scratch/elsewhere"
tar -C "$root" --exclude=./target --exclude=./.git --exclude='./.*_cache' -c . | tar -C "$copy" -x
git -C "$copy" init --quiet
git -C "$copy" add --all
git -C "$copy" -c user.name=test -c user.email=test@fogline.invalid commit --quiet --message "Copy"
cd "$scratch/elsewhere"

quick=(--quiet --target-dir "$target")
for name in $(sed -sn '2s/name = "\(.*\)"/\1/p' "$copy"/crates/*/Cargo.toml | xargs); do
  quick+=(--config "profile.release.package.$name.opt-level=0")
done

echo "-- cargo install, from a git URL and without the learned methods"
cargo install "${quick[@]}" --config profile.release.opt-level=0 --locked --git "file://$copy" \
  --root "$scratch/from-git" fogline
names_the_feature() {
  local said
  said=$("$scratch/from-git/bin/fogline" "$@" --out refused 2>&1) && return 1
  grep -- "--features learned" <<<"$said"
}
names_the_feature run "$root/bags/street" --set doppler.method=deepego
names_the_feature run "$root/bags/street" --set registration.method=dnoi
names_the_feature train deepego "$root/bags/street"

echo "-- cargo install, from packaged crates"
(cd "$copy" && cargo fetch --quiet --locked && cargo package --quiet --no-verify --target-dir "$scratch")
patches=()
for crate in "$scratch"/package/*.crate; do
  tar -C "$scratch/crates" -xf "$crate"
  folder=$(basename "$crate" .crate)
  [[ ${folder%-*} == fogline ]] || patches+=(--config "patch.crates-io.${folder%-*}.path='$scratch/crates/$folder'")
done
cargo install "${quick[@]}" --offline --locked --features learned "${patches[@]}" \
  --path "$scratch"/crates/fogline-[0-9]* --root "$scratch/from-crates"

echo "-- colcon build, in a workspace"
source "$root/scripts/ros/system.sh"
for stand_in in "${stand_ins[@]}"; do
  cp -r "$stand_in" "$scratch/workspace/src"
done
(cd "$scratch/workspace" && colcon build --event-handlers desktop_notification- \
  --cmake-args -DBUILD_TESTING=OFF -DFOGLINE_LEARNED=ON -DCARGO_TARGET_DIR="$target" --no-warn-unused-cli)
rm -rf "$scratch/workspace/src" "$scratch/workspace/build" "$scratch/crates"
set +u
# shellcheck disable=SC1091 # colcon has just made it
source "$scratch/workspace/install/local_setup.bash"
set -u

share=$scratch/workspace/install/fogline/share/fogline
diff -r "$root/launch" "$share/launch"
diff -r "$root/config" "$share/config"
isolated python3 "$root/scripts/ros/demo.py" "$share/bags/street" --rate 2 --out from-colcon
for way in from-git from-crates; do
  "$scratch/$way/bin/fogline" run "$share/bags/street" --out "$way" >/dev/null
  test -s "$way/report.html"
  cmp "$way/trajectory.tum" from-colcon/trajectory.tum
done
"$scratch/from-crates/bin/fogline" run "$share/bags/street" --set doppler.method=deepego --out learned >/dev/null
