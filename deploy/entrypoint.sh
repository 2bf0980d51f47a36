#!/bin/sh
# Runs `fairband "$@"` in the image. Each step applies only where docker-compose.yml has made
# the mount that it needs.
set -eu

fail() {
    echo "error: $*" >&2
    exit 2
}

# Become the owner of the results folder, without capabilities, and start again.
if [ -d /results ] && [ "$(id -u)" = 0 ] && [ -z "${AS_OWNER:-}" ]; then
    AS_OWNER=1 exec setpriv --reuid "$(stat -c %u /results)" --regid "$(stat -c %g /results)" \
        --clear-groups --inh-caps=-setuid,-setgid,-setpcap \
        --bounding-set=-setuid,-setgid,-setpcap sh "$0" "$@"
fi

# The variable holds a path on the host, whose folder is mounted here.
if [ -d /scenario ]; then
    cd /scenario 2>/dev/null || fail "the owner of the results folder cannot read the scenario's"
    case $FAIRBAND_SCENARIO in
        *[/\\]*) FAIRBAND_SCENARIO=./${FAIRBAND_SCENARIO##*[/\\]} ;;
    esac
fi

# Nodes that are added later run the stack's policy, also if the variable is not repeated.
if [ -d /policy-folder ]; then
    rm -f /policy/name
    printf %s "${FAIRBAND_POLICY:-}" >/policy/name
elif [ -z "${FAIRBAND_POLICY:-}" ] && [ -r /policy/name ]; then
    case $(cat /policy/name) in
        *.py:* | *.so) FAIRBAND_POLICY=$(cat /policy/name) && export FAIRBAND_POLICY ;;
    esac
fi

# Compose cannot cut `:Name` off a path, so it can mount only a policy's whole folder, which may
# hold the true means. The broker gets that mount, and hands the one file on to the nodes.
case ${FAIRBAND_POLICY:-} in
    *.py) fail "name the policy's class too, as in $FAIRBAND_POLICY:MyPolicy" ;;
    *.py:*) [ -d /policy ] && policy=${FAIRBAND_POLICY##*[/\\]} && file=${policy%:*} ;;
    *.so) [ -d /policy ] && policy=${FAIRBAND_POLICY##*[/\\]} && file=$policy ;;
    *.c)
        [ ! -d /policy ] || fail "the containers have no C compiler. Build a library, and name it" \
            "in FAIRBAND_POLICY: cc -O2 -shared -fPIC -ffp-contract=off -Iradio_node/firmware" \
            "'$FAIRBAND_POLICY' -o '${FAIRBAND_POLICY%.c}.so' -lm"
        ;;
esac
if [ -n "${policy:-}" ]; then
    copy=/policy/$(printf %s "$FAIRBAND_POLICY" | cksum | cut -d ' ' -f 1)
    if [ -d /policy-folder ]; then
        [ -r "/policy-folder/$file" ] || fail "cannot read the policy file ${FAIRBAND_POLICY%:*}"
        install -D -m 644 "/policy-folder/$file" "$copy/part"
        mv "$copy/part" "$copy/$file"
    elif [ ! -f "$copy/$file" ]; then
        echo "waiting for the channel broker to hand over $file" >&2
        trap 'exit 0' INT TERM
        until [ -f "$copy/$file" ]; do sleep 0.5; done
    fi
    FAIRBAND_POLICY=$copy/$policy
fi

exec python -m fairband "$@"
