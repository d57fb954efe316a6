#!/usr/bin/env bash
# Run a command that starts ranks, without Open MPI's banner about their exit status: pmfrac has
# given the cause already. Open MPI's --quiet would also hide a failed launch or a killed rank.
set -uo pipefail

without_banner() {
    trap '' INT
    local line block=
    while IFS= read -r line || [ -n "$line" ]; do
        if [ -z "$block" ] && [[ ! $line =~ ^-{70,80}$ ]]; then
            printf '%s\n' "$line"
        elif [ -z "$block" ] || [[ ! $line =~ ^-{70,80}$ ]]; then
            block+=$line$'\n'
        else
            [[ $block =~ "job  terminated normally"|"Exit code:"\ +[12]$'\n' ]] ||
                printf '%s%s\n' "$block" "$line"
            block=
        fi
    done
    printf '%s' "$block"
}

{ "$@" 2>&1 >&3 3>&- | without_banner >&2; } 3>&1
