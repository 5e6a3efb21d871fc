# shellcheck shell=bash
# Completion for shoal(1). Commands and options come from --help, and members from the mesh that the line names.

_shoal() {
    local current=${COMP_WORDS[COMP_CWORD]} program=${COMP_WORDS[0]} option="" word choices=""
    local -a mesh=() words=()
    # BEGIN GENERATED lists
    local -a with_value=(--at --count --dir --drop --endpoint --expires --format --group --horizon --keep-until \
        --mesh --network --peer --timeout --uses -c)
    local -a settings=(discovery.direct discovery.lan discovery.port_mapping dns.domain dns.enabled \
        interface.mtu interface.name interface.offload log.level peers port routing.bandwidth \
        routing.metric routing.relay subnets.accept subnets.exclude subnets.exit subnets.prefer \
        tcp.listen_443 tcp.listen_websocket tcp.proxy)
    # END GENERATED
    # Bash splits --dir=x into three words.
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $word == = ]]; then
            continue
        elif [[ $option ]]; then
            [[ $option != --dir && $option != --mesh ]] || mesh=("$option" "${word/#\~/$HOME}")
            option=""
        elif [[ " ${with_value[*]} " == *" $word "* ]]; then
            option=$word
        elif [[ $word != -?* ]]; then
            words+=("$word")
        fi
    done
    [[ $current != = ]] || current=""

    case $option:$current:${words[*]} in
    --dir:*) compopt -o dirnames ;;
    --format:*) choices="svg dot netjson" ;;
    -*) ;;
    :-*) choices=$("$program" "${words[@]:0:2}" --help 2>/dev/null | sed -nE 's/^  (-.,)?(--[a-z-]+).*/\2/p') ;;
    *: | *:subnet | *:gate | *:authority | *:roster | *:admin | *:access)
        choices=$("$program" "${words[@]}" --help 2>/dev/null | sed -nE 's/^  ([a-z]+)  .*/\1/p') ;;
    *:ping | *:trace | *:revoke | *:move | *:rename | *:ip | *:"subnet add" | *:"subnet remove" | *:"admin add" | \
        *:"admin remove" | *:"access check" | *:"access check "*)
        choices=$("$program" "${mesh[@]}" members --names 2>/dev/null) ;;
    *:exit) choices="off $("$program" "${mesh[@]}" exit 2>/dev/null | sed '1d; s/ .*//')" ;;
    *:help) choices=$("$program" --help | sed -nE 's/^  ([a-z]+)  .*/\1/p') ;;
    *:set | *:unset) choices=${settings[*]} ;;
    *:"authority "* | *:"roster "* | *:"access apply") compopt -o default ;;
    esac
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current")
}
complete -F _shoal shoal
