# shellcheck shell=bash
# What every trial does on the host: it finds its programs, and works in a folder that it then removes.

set -euo pipefail
trials=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck disable=SC2034 # The trials use it.
deploy=$(dirname "$trials")
PATH=$PATH:/usr/sbin:/sbin
# shellcheck source-path=SCRIPTDIR source=checks.sh
. "$trials/checks.sh"

# Prints the comment at the top of the trial.
usage() {
  sed -n '2,/^[^#]/s/^# \?//p' "$0" >&2
  exit 2
}

# need PROGRAM...: ends the trial unless it runs as root and finds all of these.
need() {
  local program missing=()
  for program; do
    type -P "$program" > /dev/null || missing+=("$program")
  done
  [ "${#missing[@]}" = 0 ] || fail "this trial needs these programs on PATH: ${missing[*]}"
  [ "$(id -u)" = 0 ] || fail "this trial needs root"
}

# isolate FLAG [ARGUMENT...]: starts the trial again, in the new namespace that this flag of unshare makes.
isolate() {
  [ "${CDNI_TRIAL_ISOLATED:-}" = $$ ] || CDNI_TRIAL_ISOLATED=$$ exec unshare "$1" "$0" "${@:2}"
}

# begin TIDY: makes the folder $work. However the trial ends, TIDY is called and the folder removed.
begin() {
  tidy=$1
  work=$(mktemp --directory --tmpdir cdni-trial.XXXXXX)
  trap end EXIT
  trap 'exit 130' INT TERM HUP
}

end() {
  local status=$?
  set +e
  "$tidy" "$status"
  rm -rf --one-file-system "$work"
  [ "$status" != 0 ] || echo "The trial has passed."
  exit "$status"
}

# step WHAT SECONDS COMMAND...: runs a slow command, and shows what it printed only if it fails.
step() {
  local what=$1 seconds=$2
  shift 2
  echo "$what"
  timeout --kill-after 10 "$seconds" "$@" > "$work/step.log" 2>&1 < /dev/null &
  # A signal would not interrupt a command in the foreground.
  wait $! || fail "\`$*\` ended with status $? (124 is the deadline): $(tail -n 40 "$work/step.log")"
}

# Ends the trial's own background jobs, and waits for them.
end_jobs() {
  local job
  for job in $(jobs -pr | tac); do
    kill "$job"
    timeout 20 tail --pid "$job" --follow --sleep-interval 0.1 /dev/null || kill -KILL "$job"
  done 2> /dev/null
  wait
}

# debian NAME [PACKAGE...]: sets $system to a folder with a minimal Debian 12 and these packages.
# The folder is under $KEEP if that is set, and a later trial then finds it there.
debian() {
  local name=$1 IFS=,
  shift
  system=${KEEP:-$work}/$name
  [ ! -e "$system.done" ] || return 0
  [ ! -e "$system" ] || fail "$system is left from a trial that was cut short; remove it"
  mkdir -p "$system"
  # In namespaces of its own, debootstrap can leave no mount and no process behind.
  step "Making a Debian system ($name) with debootstrap." 1800 \
    unshare --mount --pid --fork --kill-child --mount-proc \
    debootstrap --variant=minbase ${1:+"--include=$*"} bookworm "$system" ${MIRROR:+"$MIRROR"}
  rm -f "$system"/var/cache/apt/archives/*.deb
  touch "$system.done"
}
