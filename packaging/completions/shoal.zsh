#compdef shoal
# Completion for shoal(1). Commands and options come from --help, and members from the mesh that the line names.

local program=$words[1] option word
local -a mesh given choices
# BEGIN GENERATED lists
local -a with_value=(--at --count --dir --drop --endpoint --expires --format --group --horizon --keep-until \
    --mesh --network --peer --timeout --uses -c)
local -a settings=(discovery.direct discovery.lan discovery.port_mapping dns.domain dns.enabled \
    interface.mtu interface.name interface.offload log.level peers port routing.bandwidth \
    routing.metric routing.relay subnets.accept subnets.exclude subnets.exit subnets.prefer \
    tcp.listen_443 tcp.listen_websocket tcp.proxy)
# END GENERATED
for word in "${(@Q)words[2,CURRENT-1]}"; do
    if [[ -n $option ]]; then
        [[ $option == --(dir|mesh) ]] && mesh=($option ${word/#\~/$HOME})
        option=
    elif [[ $word == --(dir|mesh)=* ]]; then
        mesh=($word)
    elif (( ${with_value[(Ie)$word]} )); then
        option=$word
    elif [[ $word != -?* ]]; then
        given+=($word)
    fi
done

case $option:$PREFIX:$given in
--dir:*) _files -/ ;;
--format:*) compadd svg dot netjson ;;
-*) _message value ;;
:-*)
    choices=(${(f)"$($program $given[1,2] --help 2>/dev/null |
        sed -nE 's/^  (-.,)?(--[a-z-]+)( [^ ]+)*( {2,}(.*))?$/\2:\5/p')"})
    _describe option choices ;;
*:(|subnet|gate|authority|roster|admin|access))
    choices=(${(f)"$($program $given --help 2>/dev/null | sed -nE 's/^  ([a-z]+)  +/\1:/p')"})
    _describe command choices ;;
*:(ping|trace|revoke|move|rename|ip|subnet\ add|subnet\ remove|admin\ add|admin\ remove|access\ check*))
    choices=(${(f)"$($program $mesh members --names 2>/dev/null)"})
    _describe member choices ;;
*:exit) compadd off ${(f)"$($program $mesh exit 2>/dev/null | sed '1d; s/ .*//')"} ;;
*:help) compadd ${(f)"$($program --help | sed -nE 's/^  ([a-z]+)  .*/\1/p')"} ;;
*:(set|unset)) compadd $settings ;;
*:((authority|roster)\ *|access\ apply)) _files ;;
esac
