#!/usr/bin/env bash
# Runs the scenarios behind the figures in docs/shop.md. It starts its own
# redis-server, mariadbd and three shop processes on loopback, and ends them.
#
#   measure.sh steady [FLAGS]           the load, warm
#   measure.sh outage [FLAGS]           the same while Redis is frozen, killed and restarted
#   measure.sh sale [FLAGS]             the load with 200 purchases a second of one product
#   measure.sh rates CACHE RATE...      10 s at each rate until one fails; CACHE is tiered, redis or none
#   measure.sh trace FILE [FLAGS]       a trace, once, on cold caches
#   measure.sh replay FILE              the replay command, on the same Redis and MariaDB
#
# FLAGS go to loadtest. SHOP names a built binary; PORT is Redis's port, and
# MariaDB takes the next.
set -euo pipefail
PATH=$PATH:/usr/sbin

scenario=${1:-}
case $scenario:$# in
steady:* | outage:* | sale:* | trace:[2-9] | replay:2 | rates:[3-9] | rates:??) shift ;;
*) sed -n '2,13s/^# \{0,1\}//p' "$0" >&2 && exit 2 ;;
esac

port=${PORT:-21379}
redis_url=redis://127.0.0.1:$port
db_url=mysql://shop:shop@127.0.0.1:$((port + 1))/shop
work=$(mktemp -d)
finish() {
	local running
	running=$(jobs -p)
	# shellcheck disable=SC2086 # a list of process ids
	{ kill -KILL $running && wait; } 2>/dev/null || true
	rm -rf "$work"
}
trap finish EXIT

# await FILE TEXT PID waits for a server's own log to say that it is up, so that
# nothing is sent to another program that holds its port.
await() {
	for _ in $(seq 600); do
		grep -qs "$2" "$1" && return
		kill -0 "$3" 2>/dev/null || break
		sleep 0.05
	done
	cat "$1" >&2
	exit 2
}

start_redis() {
	rm -f "$work/redis.log"
	redis-server --bind 127.0.0.1 --port "$port" --dir "$work" --save '' >"$work/redis.log" &
	redis=$!
	await "$work/redis.log" 'Ready to accept connections' $!
}

start_mariadb() {
	local flags=(--no-defaults --datadir="$work/data" --user="$(id -un)")
	mariadb-install-db "${flags[@]}" --skip-test-db >"$work/install.log"
	printf '%s;\n' 'CREATE DATABASE shop' "GRANT ALL ON shop.* TO shop@'127.0.0.1' IDENTIFIED BY 'shop'" >"$work/init.sql"
	mariadbd "${flags[@]}" --bind-address=127.0.0.1 --port=$((port + 1)) --skip-name-resolve \
		--socket="$work/socket" --init-file="$work/init.sql" 2>"$work/mariadb.log" &
	await "$work/mariadb.log" 'ready for connections' $!
}

start_shop() {
	start_redis
	start_mariadb
	for n in 1 2 3; do
		"$SHOP" -addr 127.0.0.1:0 -nodes 1 -cache "$1" -redis "$redis_url" -db "$db_url" >"$work/node$n.log" 2>&1 &
		await "$work/node$n.log" 'Ctrl-C' $!
		nodes+=("$(awk '$1 == "Node" { print $3 }' "$work/node$n.log")")
	done
}

load() { "$SHOP" loadtest -rate 5000 -writes 5 "$@" "${nodes[@]}"; }

if [ -z "${SHOP:-}" ]; then
	SHOP=$work/ecommerce
	go build -C "$(dirname "$0")" -o "$SHOP" .
fi
nodes=()
status=0

case $scenario in
steady)
	start_shop tiered
	load "$@" || status=$?
	"$SHOP" verify "${nodes[@]}" || status=$?
	;;
sale)
	start_shop tiered
	load -sale 200 "$@" || status=$?
	"$SHOP" verify "${nodes[@]}" || status=$?
	;;
outage)
	start_shop tiered
	load -duration 1s -min-l1 0 -max-p99 0 >/dev/null
	load -duration 30s -warm 0 -min-l1 0 "$@" &
	test=$!
	sleep 3 && echo 'Redis: frozen' >&2 && kill -STOP "$redis"
	sleep 5 && echo 'Redis: thawed' >&2 && kill -CONT "$redis"
	sleep 7 && echo 'Redis: killed' >&2 && kill -KILL "$redis"
	wait "$redis" 2>/dev/null || true
	sleep 5 && echo 'Redis: restarted, empty' >&2 && start_redis
	wait "$test" || status=$?
	"$SHOP" verify "${nodes[@]}" || status=$?
	;;
rates)
	start_shop "$1"
	warm=()
	for rate in "${@:2}"; do
		load -duration 10s -rate "$rate" "${warm[@]}" || { status=$? && break; }
		warm=(-warm 0)
	done
	;;
trace)
	start_shop tiered
	load -trace "$@" || status=$?
	;;
replay)
	start_redis
	start_mariadb
	"$SHOP" replay -redis "$redis_url" -db "$db_url" "$1" || status=$?
	;;
esac
exit "$status"
