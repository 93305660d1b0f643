// Each script hands the words of the command line to `koji-mirror completion`, so none lists a command or a flag.
// The first line of the reply is `words`, `files` or `directories`. Each other line has a word, a tab and its meaning.

export const SCRIPTS = {
  bash: `# Completion of koji-mirror for bash. Load it with: source <(koji-mirror completion bash)
_koji_mirror() {
  local kind word meaning
  COMPREPLY=()
  {
    read -r kind
    while IFS=$'\\t' read -r word meaning; do COMPREPLY+=("$word"); done
  } < <("\${1/#\\~\\//$HOME/}" completion bash -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
  case $kind in
    files) compopt -o default ;;
    directories) compopt -o dirnames ;;
  esac
}
complete -F _koji_mirror koji-mirror`,

  zsh: `#compdef koji-mirror
# Completion of koji-mirror for zsh. After compinit, load it with: source <(koji-mirror completion zsh)
_koji-mirror() {
  local -a lines choices
  lines=("\${(@f)$(\${~words[1]} completion zsh -- "\${(@Q)words[2,CURRENT]}" 2>/dev/null)}")
  compset -P '--[^=]#='
  case $lines[1] in
    files) _files ;;
    directories) _files -/ ;;
    *)
      choices=("\${(@)\${(@)lines[2,-1]%$'\\t'}/$'\\t'/:}")
      _describe koji-mirror choices
      ;;
  esac
}
if [[ $funcstack[1] == _koji-mirror ]]; then _koji-mirror "$@"; else compdef _koji-mirror koji-mirror; fi`,

  fish: `# Completion of koji-mirror for fish. Load it with: koji-mirror completion fish | source
function __koji_mirror_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program (string replace -r '^~/' "$HOME/" -- $words[1])
    set -l lines ($program completion fish -- $words[2..] "$current" 2>/dev/null)
    set -l flag (string match -r -- '^--[^=]+=' "$current")
    set -l value (string replace -r -- '^--[^=]+=' '' "$current")
    set -l choices $lines[2..]
    switch "$lines[1]"
        case files
            set choices (__fish_complete_path "$value")
        case directories
            set choices (__fish_complete_directories "$value")
    end
    string join \\n -- "$flag"$choices
end
complete -c koji-mirror -f -a '(__koji_mirror_complete)'`,
} as const;

export type Shell = keyof typeof SCRIPTS;
