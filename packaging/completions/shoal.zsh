#compdef shoal
# Completion for shoal(1). Commands and options come from --help, and members from the mesh that the line names.

local program=$words[1] option word
local -a mesh given choices
for word in "${(@Q)words[2,CURRENT-1]}"; do
    if [[ -n $option ]]; then
        [[ $option == --(dir|mesh) ]] && mesh=($option ${word/#\~/$HOME})
        option=
    elif [[ $word == --(dir|mesh)=* ]]; then
        mesh=($word)
    elif [[ $word == (--(dir|mesh|group|network|horizon|endpoint|expires|timeout|count|format)|-c) ]]; then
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
*:(|subnet|gate|authority|roster))
    choices=(${(f)"$($program $given --help 2>/dev/null | sed -nE 's/^  ([a-z]+)  +/\1:/p')"})
    _describe command choices ;;
*:(ping|trace|revoke|move|subnet\ add|subnet\ remove))
    choices=(${(f)"$($program $mesh members --names 2>/dev/null)"})
    _describe member choices ;;
*:(authority|roster)\ *) _files ;;
esac
