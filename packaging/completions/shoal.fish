# Completion for shoal(1). Commands and options come from --help, and members from the mesh that the line names.

function __shoal_complete
    set -l tokens (commandline --current-process --cut-at-cursor --tokenize)
    set -l current (commandline --current-token --cut-at-cursor)
    set -l program $tokens[1]
    set -l option ''
    set -l mesh
    set -l given
    # BEGIN GENERATED lists
    set -l with_value --at --count --dir --drop --endpoint --expires --format --group --horizon --keep-until \
        --mesh --network --peer --timeout --uses -c
    set -l settings discovery.direct discovery.lan discovery.port_mapping dns.domain dns.enabled \
        interface.mtu interface.name interface.offload log.level peers port routing.bandwidth \
        routing.metric routing.relay subnets.accept subnets.exclude subnets.exit subnets.prefer \
        tcp.listen_443 tcp.listen_websocket tcp.proxy
    # END GENERATED
    for word in $tokens[2..]
        if test -n "$option"
            contains -- $option --dir --mesh; and set mesh $option (string replace -r '^~' $HOME -- $word)
            set option ''
        else if string match -qr -- '^--(dir|mesh)=' $word
            set mesh $word
        else if contains -- $word $with_value
            set option $word
        else if not string match -qr -- '^-.' $word
            set -a given $word
        end
    end

    switch "$option:$current:$given"
        case '--dir:*'
            __fish_complete_directories $current
        case '--format:*'
            printf '%s\n' svg dot netjson
        case '-*'
        case ':-*'
            $program $given[1..2] --help 2>/dev/null | string replace -fr '^  (?:-.,)?(--[a-z-]+)(?: \S+)* *' '$1\t'
        case '*:' '*:subnet' '*:gate' '*:authority' '*:roster' '*:admin' '*:access'
            $program $given --help 2>/dev/null | string replace -fr '^  ([a-z]+)  +' '$1\t'
        case '*:ping' '*:trace' '*:revoke' '*:move' '*:rename' '*:ip' '*:subnet add' '*:subnet remove' \
            '*:admin add' '*:admin remove' '*:access check' '*:access check *'
            $program $mesh members --names 2>/dev/null
        case '*:exit'
            echo off
            $program $mesh exit 2>/dev/null | sed '1d; s/ .*//'
        case '*:help'
            $program --help | string replace -fr '^  ([a-z]+)  +' '$1\t'
        case '*:set' '*:unset'
            printf '%s\n' $settings
        case '*:authority *' '*:roster *' '*:access apply'
            __fish_complete_path $current
    end
end

complete --command shoal --no-files --arguments '(__shoal_complete)'
