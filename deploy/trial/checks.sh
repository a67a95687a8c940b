# shellcheck shell=bash
# The checks that the trials share. The first check that fails ends its trial.

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# expect WHAT PATTERN COMMAND...: the command succeeds, and all that it prints matches the glob.
expect() {
  local what=$1 pattern=$2 output
  shift 2
  output=$("$@" 2>&1) || fail "$what: \`$*\` ended with status $?: $output"
  matches "$output" "$pattern" || fail "$what: wanted \`$pattern\`, but \`$*\` printed: $output"
  echo "ok: $what"
}

# expect_failure WHAT PATTERN COMMAND...: the command fails, and all that it prints matches the glob.
expect_failure() {
  local what=$1 pattern=$2 output
  shift 2
  output=$("$@" 2>&1) && fail "$what: \`$*\` succeeded: $output"
  matches "$output" "$pattern" || fail "$what: wanted \`$pattern\`, but \`$*\` printed: $output"
  echo "ok: $what"
}

# expect_soon WHAT PATTERN COMMAND...: as `expect`, but the command is repeated for up to two minutes.
expect_soon() {
  local what=$1 pattern=$2 deadline=$((SECONDS + 120)) output
  shift 2
  until output=$("$@" 2>&1) && matches "$output" "$pattern"; do
    [ "$SECONDS" -lt "$deadline" ] || fail "$what: wanted \`$pattern\`, but \`$*\` still prints: $output"
    sleep 0.3
  done
  echo "ok: $what"
}

matches() {
  # shellcheck disable=SC2053 # The second argument is a pattern.
  [[ $1 == $2 ]]
}

# The words to put before a client, if the router is in another network namespace.
beside_router=()

# resolve PORT [OPTION...]: prints the router's answer for the trials' host.
resolve() {
  "${beside_router[@]}" dig @127.0.0.1 -p "$1" +short +tries=1 +time=10 "${@:2}" video.cdn.example.com A
}

# get URL [OPTION...]
get() {
  "${beside_router[@]}" curl --silent --show-error --noproxy '*' --max-time 10 "$@"
}

# redirect PORT: prints the status and the target that a viewer of the trials' host gets.
redirect() {
  get "http://127.0.0.1:$1/film" --header 'Host: video.cdn.example.com' --write-out '%{http_code} %{redirect_url}'
}

# admin PATH [OPTION...]
admin() {
  get "http://127.0.0.1:9090$1" --fail "${@:2}"
}

readiness() {
  get http://127.0.0.1:9090/readyz --output /dev/null --write-out '%{http_code}'
}

# metric NAME: prints the lines of one metric.
metric() {
  admin /metrics | grep "^$1[ {]"
}

# configuration DNS_PORT HTTP_PORT EDGE [LINE...]: prints a configuration that sends every viewer to
# edgeEDGE.example.net at 192.0.2.EDGE. Each LINE is a key of the top level.
configuration() {
  printf '%s\n' "${@:4}"
  cat <<END
provider-id = "AS64496:0"
listen = { dns = ["127.0.0.1:$1"], http = ["127.0.0.1:$2"], admin = "127.0.0.1:9090" }
zone = [{ name = "cdn.example.com", ns = ["ns1.cdn.example.com"] }]
service = [{ hosts = ["video.cdn.example.com"], route = ["own"] }]
pool = [{ name = "own", surrogates = [{ host = "edge$3.example.net", addresses = ["192.0.2.$3"] }] }]
END
}

# expect_edge DNS_PORT HTTP_PORT EDGE: the router serves that `configuration`.
expect_edge() {
  expect "DNS over UDP on port $1" "192.0.2.$3" resolve "$1"
  expect "DNS over TCP on port $1" "192.0.2.$3" resolve "$1" +tcp
  expect "HTTP on port $2" "302 http://edge$3.example.net/*film" redirect "$2"
}

expect_driver() {
  expect "the driver is $1" "cdni_io_info{driver=\"$1\"} 1" metric cdni_io_info
}
